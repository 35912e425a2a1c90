// The script of a worker that was given a `module`: it serves that module's exported functions.

import { WorkerMessageError } from '../shared/api/errors';
import { preloaded } from '../shared/api/preloaded';
import { quote } from '../shared/util/quote';
import { load } from './load-module';
import { type ExportedFunction, exportsOf } from './module-exports';
import { generatorTagOf } from './reflection';

function handlerFor(name: string, { run, owner }: ExportedFunction): (payload: unknown) => unknown {
  const handler = (payload: unknown = []): unknown => {
    if (Array.isArray(payload)) return Reflect.apply(run, owner, payload);
    throw new WorkerMessageError(
      `The payload of '${name}' must be the list of its arguments, but is ${quote(payload)}. Put it in an array, or use proxy()`,
    );
  };
  // The tag tells the server that a handler streams, before its first call.
  const tag = generatorTagOf(run);
  if (tag) Object.defineProperty(handler, Symbol.toStringTag, { value: tag });
  return handler;
}

function neverLoaded(): never {
  throw new Error(
    "The module never finished loading: it awaits or exports a promise that never settles, or exports a function named 'then'",
  );
}

async function serve(): Promise<void> {
  const worker = preloaded();
  if (!worker?.module)
    throw new Error("This file is run by workers that have the option 'module'.");
  process.once('beforeExit', neverLoaded);
  const { functions, serverOptions } = await exportsOf(await load(worker.module));
  process.off('beforeExit', neverLoaded);
  if (functions.size === 0) throw new TypeError('The module exports no function');
  const handlers = [...functions].map(([name, exported]) => [name, handlerFor(name, exported)]);
  worker.serve(Object.fromEntries(handlers), serverOptions ?? {});
}

// As an uncaught error it ends the worker, whatever --unhandled-rejections says.
serve().catch((error: unknown) =>
  queueMicrotask(() => {
    throw error;
  }),
);
