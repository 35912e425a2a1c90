// The script of a worker that was given a `module`: it serves that module's exported functions.

import { WorkerMessageError } from '../shared/api/errors';
import { preloaded } from '../shared/api/preloaded';
import { loadModule } from '../shared/util/builtins';
import { quote } from '../shared/util/quote';

type Exports = Record<string, unknown>;

/** As a file in `directory` would import it. Node has no public way to name the importer. */
async function importFrom(directory: string, specifier: string): Promise<Exports> {
  const importer = `${directory}/[worker]`;
  const { Module, createRequire } = loadModule();
  const module = new Module(importer) as NodeJS.Module & {
    _compile(code: string, file: string): void;
  };
  module._compile('module.exports = (specifier) => import(specifier);', importer);
  try {
    return await (module.exports as (specifier: string) => Promise<Exports>)(specifier);
  } catch (error) {
    // A package may be exported only to `require`, which also finds 'lodash/fp' without its extension.
    const { code } = error as NodeJS.ErrnoException;
    const isUnresolved =
      /^ERR_(PACKAGE_PATH_NOT_EXPORTED|MODULE_NOT_FOUND|UNSUPPORTED_DIR_IMPORT)$/.test(code ?? '');
    const require = createRequire(importer);
    if (!isUnresolved || specifier.startsWith('file:')) throw error;
    if (resolves(require, specifier)) return { default: require(specifier) };
    if (!/\.[cm]?[jt]sx?$/.test(specifier)) throw error;
    throw new Error(`'${specifier}' is neither a file in ${directory} nor in a package`, {
      cause: error,
    });
  }
}

function resolves(require: NodeJS.Require, specifier: string): boolean {
  try {
    return Boolean(require.resolve(specifier));
  } catch {
    return false;
  }
}

/** `import` finds only some of a CommonJS module's exports, so those are taken from the object itself. */
function exportsOf(namespace: Exports): Exports {
  const whole = namespace.default as Exports | undefined;
  if (Object(whole) !== whole || !whole) return namespace;
  const isCommonJs =
    namespace['module.exports'] === whole ||
    Object.values(require.cache).some((module) => module?.exports === whole);
  return isCommonJs ? whole : namespace;
}

/** With the methods of an exported instance or class. */
function functionNames(exports: Exports): string[] {
  const names = new Set(
    typeof exports === 'function' ? Object.getOwnPropertyNames(exports) : Object.keys(exports),
  );
  for (let holder = exports; typeof holder === 'object';) {
    holder = Object.getPrototypeOf(holder) as Exports;
    if (holder === null || Object.getPrototypeOf(holder) === null) break;
    for (const name of Object.getOwnPropertyNames(holder))
      if (name !== 'constructor') names.add(name);
  }
  return [...names].filter((name) => isFunctionIn(exports, name));
}

function isFunctionIn(exports: Exports, name: string): boolean {
  try {
    return typeof exports[name] === 'function';
  } catch {
    // Such as a getter that loads an optional dependency.
    return false;
  }
}

function handlerFor(
  exports: Exports,
  name: string,
  exported: unknown,
): (payload: unknown) => unknown {
  return (payload = []) => {
    if (Array.isArray(payload)) return Reflect.apply(exported as () => unknown, exports, payload);
    throw new WorkerMessageError(
      `The payload of '${name}' must be the list of its arguments, but is ${quote(payload)}. Put it in an array, or use proxy()`,
    );
  };
}

function neverLoaded(): never {
  throw new Error(
    "The module never finished loading: it awaits what never comes, or exports a function named 'then'",
  );
}

async function serve(): Promise<void> {
  const worker = preloaded();
  if (!worker?.module)
    throw new Error("This file is run by workers that have the option 'module'.");
  const { directory, specifier } = worker.module;
  process.once('beforeExit', neverLoaded);
  const exports = exportsOf(await importFrom(directory, specifier));
  process.off('beforeExit', neverLoaded);
  const functions = functionNames(exports).map((name) => [name, exports[name]] as const);
  if (typeof exports === 'function') functions.unshift(['default', exports]);
  if (functions.length === 0) {
    const advice = exports.default ? '. Export each by its name, not inside a default object' : '';
    throw new TypeError(`The module exports no function${advice}`);
  }
  const handlers = functions.map(([name, exported]) => [name, handlerFor(exports, name, exported)]);
  worker.serve(Object.fromEntries(handlers), exports.serverOptions ?? {});
}

// As an uncaught error it ends the worker, whatever --unhandled-rejections says.
serve().catch((error: unknown) =>
  queueMicrotask(() => {
    throw error;
  }),
);
