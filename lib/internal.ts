// The internal interface for adapters: all that lib/bullmq may use of the rest of lib/. It is not
// public, and may change with any release.

// Serving calls in a local pool.
export type { AttemptEnd } from './calls/adapter-attempt';
export { asLocalPool, type LocalPool } from './handles/worker';
export type { Reply } from './middleware/steps';

// Taking calls as a pool's `send` does.
export { watchSignal } from './calls/abort';
export { Call } from './calls/call';
export { checkPoolOptions } from './calls/send-options';
export { fromWorker } from './failures/callers';
export { inCurrentContext } from './shared/async-context';
export { WorkerClosedError, WorkerCrashedError, WorkerMessageError } from './shared/errors';

// Copying and refusing values as a local call does.
export {
  buildException,
  classNameOf,
  isDomException,
  isError,
  isShared,
  objectsIn,
  prototypeNamed,
  Reader,
  readThrown,
  readValue,
  refusalBy,
  replaceIn,
  tracksLength,
  Writer,
  writeThrown,
  writeValue,
} from './codec';

// Options, logging, and timers that mocks leave alone.
export { createLog, guarded, loggingChecks } from './shared/logging';
export { clearTimeout, setImmediate, setTimeout } from './shared/timers';
export * as is from './shared/validate';
export { messageOf, quote } from './shared/quote';
export { wrong } from './shared/validate';
