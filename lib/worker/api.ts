// What a worker script calls. The work is done by the copy of this package that the host preloaded,
// so the script may import another copy, or have one bundled in.

import type { WorkerServer } from '../types/handles';
import type { Contract, Given, Handlers, UntypedHandlers } from '../types/messages';
import type { WorkerServerOptions } from '../types/options';

export const WORKER = Symbol.for('sturdy-workers.worker');

export interface Preloaded {
  serve(handlers: unknown, options: unknown): WorkerServer;
  workerData(): unknown;
  /** These two are for a worker that creates workers. */
  lineage: string[];
  hasHadCalls(): boolean;
}

export const preloaded = (): Preloaded | undefined =>
  Reflect.get(process, WORKER) as Preloaded | undefined;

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
  return worker.serve(handlers, options);
}

/** The host's `workerData` option. Undefined outside a worker. */
export function getWorkerData<Data = unknown>(): Data {
  return preloaded()?.workerData() as Data;
}
