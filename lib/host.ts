// The root of the host's bundle, which is loaded when the first handle is made.

export { registerCloseOnSignals } from './handles/close-on-signals';
export { openRuntime } from './handles/runtime';
export { startPool, startWorker } from './handles/worker';
export * as internal from './internal';
