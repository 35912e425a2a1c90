// The one bundle behind every entry point, so that each class exists once however it is loaded.

export * as api from './index';
export { preload } from './worker/preload';

// For lib/bullmq, which is bundled apart.
export { Reader, readThrown, readValue, Writer, writeThrown, writeValue } from './codec';
export { WORKER_ERRORS } from './errors';
export { watchSignal } from './host/abort';
export { Call } from './host/call';
export { checkPoolOptions, limitToOneAttempt } from './host/sender';
export { Worker } from './host/worker';
