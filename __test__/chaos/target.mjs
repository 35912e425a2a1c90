// Gives a worker, a pool and a runtime one interface. Only a runtime heeds the keys.

import { ALLOWED_STARTS } from './plan.mjs';

export async function openTarget(library, plan, extraOptions) {
  const options = {
    restart: { maxCrashes: Infinity, delayMs: 1, maxDelayMs: 5 },
    timeout: { WORKER_STARTUP: 120_000 },
    unexpectedShutdown: {
      twice: { strategy: 'retry', attempts: ALLOWED_STARTS.twice },
      often: { strategy: 'retry', attempts: ALLOWED_STARTS.often },
    },
    // A handler that hangs is killed twice this long after its timeout.
    ...(plan.faults && { cancelGraceMs: 500 }),
    ...plan.options,
    ...extraOptions,
  };
  if (plan.kind === 'runtime') {
    const runtime = library.createRuntime({ ...options, argsForKey: (key) => [key] });
    return {
      send: (...args) => runtime.send(...args),
      stream: (...args) => runtime.stream(...args),
      acquire: (key) => runtime.acquire(key),
      needsDrain: (key) => runtime.needsDrain?.(key) ?? false,
      reload: (key) => runtime.drain(key),
      evict: (key) => runtime.evict(key),
      close: (closeOptions) => runtime.shutdown(closeOptions),
      snapshot: () => runtime.snapshot(),
      stacks: (key) => runtime.stacks(key),
      proxy: (...args) => runtime.proxy(...args),
      map: (...args) => runtime.map(...args),
      on: (name, listener) => runtime.on(name, (_, event) => listener(event)),
    };
  }
  const handle = await library[plan.kind === 'pool' ? 'createPool' : 'createWorker'](options);
  return {
    send: (_, ...args) => handle.send(...args),
    stream: (_, ...args) => handle.stream(...args),
    acquire: () => handle.acquire(),
    needsDrain: () => handle.needsDrain,
    reload: () => handle.reload(),
    close: (closeOptions) => handle.close(closeOptions),
    snapshot: () => handle.snapshot(),
    stacks: () => handle.stacks(),
    proxy: (_, ...args) => handle.proxy(...args),
    map: (_, ...args) => handle.map(...args),
    on: (name, listener) => handle.on(name, listener),
  };
}
