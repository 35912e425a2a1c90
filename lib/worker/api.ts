// What a worker script calls. The work is done by the copy of this package that the host preloaded,
// so the script may import another copy, or have one bundled in.

import { preloaded } from '../shared/api/preloaded';
import type { WorkerServer } from '../shared/types/handles';
import type {
  Contract,
  Given,
  HandlerContext,
  Handlers,
  UntypedHandlers,
} from '../shared/types/messages';
import type { WorkerServerOptions } from '../shared/types/options';
import type { HostFunctions } from '../shared/types/proxy';
import { functionProxy } from '../shared/util/function-proxy';

/** Starts answering the host's calls with these handlers. Call it once, in the worker script. */
export function startWorkerServer(
  handlers: UntypedHandlers,
  options?: WorkerServerOptions,
): Promise<WorkerServer>;
export function startWorkerServer<M extends Contract<M> = never>(
  handlers: Handlers<Given<M>>,
  options?: WorkerServerOptions<Given<M>>,
): Promise<WorkerServer>;
export async function startWorkerServer(
  handlers: unknown,
  options: unknown = {},
): Promise<WorkerServer> {
  const worker = preloaded();
  if (!worker) {
    throw new Error(
      'startWorkerServer() must be called in a script that createWorker(), createPool() or ' +
        'createRuntime() started. Run the host program, not the worker script.',
    );
  }
  if (worker.module)
    throw new Error(
      "A file that calls startWorkerServer() must be given as 'script', not as 'module'.",
    );
  return worker.serve(handlers, options);
}

/** The host's `workerData` option. Undefined outside a worker. */
export function getWorkerData<Data = unknown>(): Data {
  return preloaded()?.workerData() as Data;
}

/** True in a worker's own thread. */
export const isWorker: boolean = preloaded() !== undefined;

/** The host's `expose` option, with each function made asynchronous. */
export function getHost<
  Exposed = Record<string, (...args: unknown[]) => unknown>,
>(): HostFunctions<Exposed> {
  // A unit test may import a file that takes the host at its top.
  const host =
    preloaded()?.host() ??
    functionProxy((name) => () => Promise.reject(notInWorker(`getHost().${name}`)));
  return host as HostFunctions<Exposed>;
}

/** The context of the call that is running. Call it before the function's first `await`. */
export function getContext<
  Progress = unknown,
  Checkpoint = unknown,
  Chunk = unknown,
>(): HandlerContext<Progress, Checkpoint, Chunk> {
  const worker = preloaded();
  if (!worker) throw notInWorker('getContext');
  const context = worker.context();
  if (context) return context as HandlerContext<Progress, Checkpoint, Chunk>;
  throw new Error(
    'getContext() must be called in a function that the host has called, before its first await. Call it first, and keep the result.',
  );
}

const notInWorker = (name: string): Error =>
  new Error(`${name}() works only in a worker. Check isWorker if this code also runs elsewhere.`);
