// The root of the host's bundle, which is loaded when the first handle is made.

export { encodeWorkerData } from '../shared/codec';
export { refusedAtOnce } from '../shared/calls/callers';
export { registerCloseOnSignals } from './handles/close-on-signals';
export { openRuntime } from './handles/runtime';
export { awaitPool, awaitWorker } from './handles/worker';
export * as internal from './internal';
