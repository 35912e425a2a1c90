// What a host program calls. The work is done in the bundles of the launcher and the host, which
// are loaded on first use so that workers never compile them.

import { singletons } from '../shared/singletons';
import type { WorkerClient, WorkerPool, WorkerRuntime } from '../shared/types/handles';
import type { Contract, Given, MessageDefs } from '../shared/types/messages';
import type {
  CloseOnSignalsOptions,
  Driver,
  ModuleOptions,
  PoolOptions,
  RuntimeOptions,
  WorkerOptions,
} from '../shared/types/options';
import type * as Host from './bundle';
import { currentSignalPolicy } from './handles/signal-policy';
import type * as Launcher from './launch/launcher';
import { startError } from './launch/start-error';
import type { Settings } from './options/settings';

let launcher: typeof Launcher | undefined;
let host: typeof Host | undefined;

/** It is handed the singletons, since after a cleared module cache it would load other copies. */
export const loadHost = (): typeof Host => (host ??= require('./sturdy-host.cjs')(singletons));

/** There may be no file descriptor left. */
function loadLauncher(): typeof Launcher {
  try {
    return (launcher ??= require('./sturdy-launcher.cjs')(singletons) as typeof Launcher);
  } catch (cause) {
    throw startError(undefined, cause);
  }
}

function launch(mode: Settings['mode'], options: unknown): Launcher.Launched {
  const loaded = loadLauncher();
  try {
    return loaded.launch(
      mode,
      options,
      (value, limit, prefix) => loadHost().encodeWorkerData(value, limit, prefix),
      currentSignalPolicy,
    );
  } catch (error) {
    throw loadHost().refusedAtOnce(error);
  }
}

/** The process that is starting may have taken the last file descriptor. */
function hostFor({ native, settings }: Launcher.Launched): typeof Host {
  try {
    return loadHost();
  } catch (cause) {
    native.dispose();
    throw startError(settings.name, cause);
  }
}

/** Starts a supervised worker. Resolves once its script serves, or its module has loaded. */
export async function createWorker<M extends Contract<M> = MessageDefs, D extends Driver = Driver>(
  options: WorkerOptions<Given<M>, Given<D>> | ModuleOptions<WorkerOptions<Given<M>, Given<D>>>,
): Promise<WorkerClient<M, D>> {
  const launched = launch('worker', options);
  return (await hostFor(launched).awaitWorker(launched)) as unknown as WorkerClient<M, D>;
}

/** Starts several workers behind one queue. Resolves once the smallest size is ready. */
export async function createPool<M extends Contract<M> = MessageDefs>(
  options: PoolOptions<Given<M>> | ModuleOptions<PoolOptions<Given<M>>>,
): Promise<WorkerPool<M>> {
  const launched = launch('pool', options);
  return (await hostFor(launched).awaitPool(launched)) as unknown as WorkerPool<M>;
}

/** Makes a runtime that starts one worker per key, on that key's first call. */
export function createRuntime<M extends Contract<M> = MessageDefs>(
  options: RuntimeOptions<Given<M>> | ModuleOptions<RuntimeOptions<Given<M>>>,
): WorkerRuntime<M> {
  const launched = launch('runtime', options);
  return hostFor(launched).openRuntime(launched) as unknown as WorkerRuntime<M>;
}

/**
 * On SIGINT, SIGTERM, SIGQUIT, SIGHUP or an uncaught error: runs `beforeClose`, drains every worker,
 * runs `onShutdown` and exits. The code is 1 after an error, a failed hook or a call that was cut off.
 * Returns a function that undoes this.
 */
export function closeOnSignals(options: CloseOnSignalsOptions = {}): () => void {
  return loadHost().registerCloseOnSignals(options);
}
