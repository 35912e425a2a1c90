// The internal interface for adapters: all that lib/bullmq may use of the rest of lib/. It is not
// public, and may change with any release.

// Serving calls in a local pool.
export type { AttemptEnd } from './handles/adapter-attempt';
export { asLocalPool, type LocalPool } from './handles/worker';
export type { Reply } from '../shared/calls/middleware-steps';

// Taking calls as a pool's `send` does.
export { watchSignal } from './calls/abort';
export { Call } from './calls/call';
export { checkPoolOptions } from './calls/send-options';
export { fromWorker } from '../shared/calls/callers';
export { inCurrentContext } from '../shared/util/async-context';
export { WorkerClosedError, WorkerCrashedError, WorkerMessageError } from '../shared/api/errors';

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
} from '../shared/codec';

// Options, logging, and timers that mocks leave alone.
export { createLog, guarded, loggingChecks } from '../shared/util/logging';
export { clearTimeout, setImmediate, setTimeout } from '../shared/bridge/timers';
export * as is from '../shared/util/validate';
export { messageOf, quote } from '../shared/util/quote';
export { wrong } from '../shared/util/validate';
