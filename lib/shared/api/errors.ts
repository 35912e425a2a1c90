import type { Diagnosis, ShutdownReason } from '../types/events';

export type WorkerErrorCode =
  | 'ERR_WORKER_CRASHED'
  | 'ERR_WORKER_CRASH_LOOP'
  | 'ERR_WORKER_START'
  | 'ERR_WORKER_TIMEOUT'
  | 'ERR_WORKER_CLOSED'
  | 'ERR_WORKER_LEASE_ENDED'
  | 'ERR_WORKER_MESSAGE'
  | 'ERR_WORKER_QUEUE_FULL'
  | 'ERR_WORKER_INTERNAL';

/** The base of every error that this package raises about a worker or a call. */
export class WorkerError extends Error {
  declare readonly code: WorkerErrorCode;
  declare readonly cause?: unknown;

  constructor(message: string, code: WorkerErrorCode, details: object = {}) {
    const { cause, workerStack, ...fields } = details as { cause?: unknown; workerStack?: string };
    super(message, cause === undefined ? undefined : { cause });
    Object.assign(this, { code }, fields);
    // `stack` shows the same frames when the error is printed.
    if (workerStack !== undefined) defineHidden(this, { workerStack });
  }
}

function defineHidden(error: Error, fields: object): void {
  for (const [key, value] of Object.entries(fields))
    Object.defineProperty(error, key, { value, writable: true, configurable: true });
}

export interface CrashDetails {
  reason: ShutdownReason;
  diagnosis: Diagnosis;
  messageType: string;
  /** Tries made. 0 if the handler never started. */
  attempts: number;
  maxAttempts: number;
  /** False only if the handler certainly never ran. */
  started: boolean;
  stderrTail: string;
  workerStack?: string;
  pid: number | undefined;
  workerName: string;
  /** In a pool. */
  workerIndex?: number;
  /** The worker's uncaught error, or the `WorkerStartError` of its replacement. */
  cause?: unknown;
}

/** The worker died, and the call was not retried or ran out of attempts. */
export class WorkerCrashedError extends WorkerError {
  declare readonly code: 'ERR_WORKER_CRASHED' | 'ERR_WORKER_CRASH_LOOP';
  declare readonly reason: ShutdownReason;
  declare readonly diagnosis: Diagnosis;
  declare readonly messageType: string;
  /** Tries made. 0 if the handler never started. */
  declare readonly attempts: number;
  /** The same number as `attempts`. */
  declare readonly attempt: number;
  declare readonly maxAttempts: number;
  /** False only if the handler certainly never ran. */
  declare readonly started: boolean;
  declare readonly stderrTail: string;
  /** Where the worker was, one frame a line. */
  declare readonly workerStack?: string;
  declare readonly pid: number | undefined;
  declare readonly workerName: string;
  /** In a pool. */
  declare readonly workerIndex?: number;

  constructor(
    message: string,
    details: CrashDetails,
    code: WorkerCrashedError['code'] = 'ERR_WORKER_CRASHED',
  ) {
    super(message, code, details);
    this.attempt = details.attempts;
  }
}

/** The script could not be started. The message names the cause. */
export class WorkerStartError extends WorkerError {
  declare readonly code: 'ERR_WORKER_START';
  declare readonly stderrTail: string;
  declare readonly workerName: string;
  /** How the process ended, if there was one. */
  declare readonly reason?: ShutdownReason;
  /** Where the worker was, one frame a line. */
  declare readonly workerStack?: string;

  constructor(
    message: string,
    details: {
      stderrTail: string;
      workerName: string;
      reason?: ShutdownReason;
      workerStack?: string;
      cause?: unknown;
    },
  ) {
    super(message, 'ERR_WORKER_START', details);
  }
}

export interface TimeoutDetails {
  messageType: string;
  timeoutMs: number;
  pid?: number;
  workerName?: string;
  workerIndex?: number;
  workerStack?: string;
}

export class WorkerTimeoutError extends WorkerError {
  declare readonly code: 'ERR_WORKER_TIMEOUT';
  declare readonly messageType: string;
  declare readonly timeoutMs: number;
  /** Of the process that had the call, if one did. */
  declare readonly pid?: number;
  declare readonly workerName?: string;
  /** In a pool. */
  declare readonly workerIndex?: number;
  /** Where the worker was, if it was busy or its event loop was blocked. */
  declare readonly workerStack?: string;

  constructor(message: string, { pid, workerName, workerIndex, ...details }: TimeoutDetails) {
    super(message, 'ERR_WORKER_TIMEOUT', details);
    // Programs compare the enumerable fields of this error as a whole.
    defineHidden(this, { pid, workerName, workerIndex });
  }
}

export class WorkerClosedError extends WorkerError {
  declare readonly code: 'ERR_WORKER_CLOSED' | 'ERR_WORKER_LEASE_ENDED';
  /** Where the worker was, if the call was running and the worker was busy or blocked. */
  declare readonly workerStack?: string;

  constructor(
    message: string,
    details?: { workerStack?: string; cause?: unknown },
    code: WorkerClosedError['code'] = 'ERR_WORKER_CLOSED',
  ) {
    super(message, code, details);
  }
}

/** One message was refused: its type is unknown, or its value cannot be cloned or is too large. */
export class WorkerMessageError extends WorkerError {
  declare readonly code: 'ERR_WORKER_MESSAGE';

  constructor(message: string, details?: { cause?: unknown }) {
    super(message, 'ERR_WORKER_MESSAGE', details);
  }
}

export class WorkerQueueFullError extends WorkerError {
  declare readonly code: 'ERR_WORKER_QUEUE_FULL';

  constructor(message: string) {
    super(message, 'ERR_WORKER_QUEUE_FULL');
  }
}

/** Subclasses come before their base. */
export const WORKER_ERRORS = {
  WorkerCrashedError,
  WorkerStartError,
  WorkerTimeoutError,
  WorkerClosedError,
  WorkerMessageError,
  WorkerQueueFullError,
  WorkerError,
};

for (const [name, Class] of Object.entries(WORKER_ERRORS)) {
  const { prototype } = Class;
  Object.defineProperty(prototype, 'name', { value: name, writable: true, configurable: true });
  recognizeAcrossCopies(Class, Symbol.for(`sturdy-workers.${name}`));
}

/** Makes `instanceof` hold for the errors of another copy of the package, whose class has the same mark. */
function recognizeAcrossCopies(Class: { prototype: object }, mark: symbol): void {
  Object.defineProperty(Class.prototype, mark, { value: true });
  Object.defineProperty(Class, Symbol.hasInstance, {
    configurable: true,
    value(this: unknown, value: unknown): boolean {
      // A user's subclass inherits this method, and must not claim every error of its base.
      if (this !== Class) return Function.prototype[Symbol.hasInstance].call(this, value);
      if (typeof value !== 'object' || value === null) return false;
      return mark in Object(Object.getPrototypeOf(value));
    },
  });
}
