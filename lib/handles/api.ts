// What a host program calls. The work is done in the host's bundle, which is loaded on first use so
// that workers never compile it.

import type * as Host from '../host';
import { singletons } from '../shared/singletons';
import type { WorkerClient, WorkerPool, WorkerRuntime } from '../types/handles';
import type { Contract, Given, MessageDefs } from '../types/messages';
import type {
  CloseOnSignalsOptions,
  Driver,
  ModuleOptions,
  PoolOptions,
  RuntimeOptions,
  WorkerOptions,
} from '../types/options';

let host: typeof Host | undefined;

/** It is handed the singletons, since after a cleared module cache it would load other copies. */
export const loadHost = (): typeof Host => (host ??= require('./sturdy-host.cjs')(singletons));

/** Starts a supervised worker. Resolves once its script serves, or its module has loaded. */
export async function createWorker<M extends Contract<M> = MessageDefs, D extends Driver = Driver>(
  options: WorkerOptions<Given<M>, Given<D>> | ModuleOptions<WorkerOptions<Given<M>, Given<D>>>,
): Promise<WorkerClient<M, D>> {
  return (await loadHost().startWorker(options)) as unknown as WorkerClient<M, D>;
}

/** Starts several workers behind one queue. Resolves once the smallest size is ready. */
export async function createPool<M extends Contract<M> = MessageDefs>(
  options: PoolOptions<Given<M>> | ModuleOptions<PoolOptions<Given<M>>>,
): Promise<WorkerPool<M>> {
  return (await loadHost().startPool(options)) as unknown as WorkerPool<M>;
}

/** Makes a runtime that starts one worker per key, on that key's first call. */
export function createRuntime<M extends Contract<M> = MessageDefs>(
  options: RuntimeOptions<Given<M>> | ModuleOptions<RuntimeOptions<Given<M>>>,
): WorkerRuntime<M> {
  return loadHost().openRuntime(options) as unknown as WorkerRuntime<M>;
}

/**
 * On SIGINT, SIGTERM, SIGQUIT, SIGHUP or an uncaught error: drains every worker, runs the hooks and
 * exits, with 0 if the cause was no error and all went well in time, else 1. Returns a function
 * that undoes this.
 */
export function closeOnSignals(options: CloseOnSignalsOptions = {}): () => void {
  return loadHost().registerCloseOnSignals(options);
}
