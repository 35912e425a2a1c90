// Generated from src/ by `npm run types`. Do not edit.
// The JSON that the core sends.

/**
 * What a worker's JavaScript thread was doing.
 */
export type Activity = 'idle' | 'javascript' | 'native' | 'unknown' | 'yielding';

export type CallTotals = {
  sent: number;
  completed: number;
  failed: number;
  retried: number;
  timedOut: number;
};

/**
 * A call whose outcome a crash decided.
 */
export type CrashedCall = { call: number; started: boolean; retried: boolean };

export type Diagnosis =
  | 'exit'
  | 'signal'
  | 'uncaught-exception'
  | 'out-of-memory'
  | 'disconnected'
  | 'protocol'
  | 'memory-limit'
  | 'unresponsive';

export type DrainLimit = 'shutdownTimeout' | 'noProgress' | 'hostShutdown';

/**
 * From the engine itself rather than the supervisor.
 */
export type EngineRecord =
  | { type: 'crashDetails'; crash: RawCrash; ageMicros: number }
  | { type: 'startThread'; generation: number; address: string; args: Array<string>; slot: number }
  | { type: 'killThread'; generation: number }
  | { type: 'socketFallback'; reason: string }
  | { type: 'signalled'; generation: number }
  | { type: 'refused'; refusal: Refusal }
  | { type: 'panic'; message: string };

/**
 * Why a worker ended, as the user is told.
 */
export type ExitCause = 'crash' | 'close' | 'reload' | 'recycle' | 'retire' | 'idle' | 'stuck';

/**
 * A record about a whole group, and not about one call.
 */
export type GroupRecord =
  | { type: 'ready'; pid: number | null; slot: number; served: string }
  | {
      type: 'exit';
      pid: number | null;
      slot: number | null;
      code: number | null;
      signal: number | null;
      expected: boolean;
      cause: ExitCause;
      /**
       * If it was asked to end and had to be killed.
       */
      stack: RawStack | null;
    }
  | {
      type: 'crash';
      crash: number;
      fatal: boolean;
      recentCrashes: number;
      calls: Array<CrashedCall>;
    }
  | { type: 'failed' }
  | { type: 'drain' }
  | { type: 'leaseGranted'; lease: number; pid: number | null }
  | { type: 'answersRead'; generation: number }
  | { type: 'memoryUnmeasurable' }
  | { type: 'freshWorkerTooLarge'; residentBytes: number }
  | { type: 'taskDone'; task: number; failure: Rejection | null }
  | { type: 'stacks'; task: number; samples: Array<Sample> }
  | { type: 'closed'; snapshot: RawSnapshot };

/**
 * In milliseconds.
 */
export type Percentiles = { p50: number; p90: number; p99: number; max: number };

export type RawCrash = {
  id: number;
  pid: number | null;
  slot: number | null;
  reason: Reason;
  diagnosis: Diagnosis;
  stderrTail: string;
  /**
   * The thrown value as JavaScript encoded it, in base64.
   */
  uncaughtError: string | null;
  startFailure: StartFailure | null;
  stack: RawStack | null;
};

export type RawSlotSnapshot = {
  index: number;
  state: State;
  pid: number | null;
  inFlight: number;
  queued: number;
  recentCrashes: number;
};

export type RawSnapshot = {
  state: State;
  pid: number | null;
  inFlight: number;
  queued: number;
  standby: number;
  totals: Totals;
  waitMs: Percentiles;
  runMs: Percentiles;
  byType: Array<RawTypeSnapshot>;
  workers: Array<RawSlotSnapshot>;
};

/**
 * Where a worker was, by its own word.
 */
export type RawStack = {
  activity: Activity;
  /**
   * One a line, innermost first. There may be none.
   */
  frames: string;
};

export type RawTypeSnapshot = { index: number; totals: CallTotals; runMs: Percentiles };

export type Reason =
  | { type: 'exit'; code: number | null; signal: number | null }
  | { type: 'error'; message: string }
  | { type: 'close' };

/**
 * What the system would not do to a worker.
 */
export type Refusal =
  | { type: 'subprocesses'; reason: string }
  | { type: 'priority'; reason: string }
  | { type: 'kill'; pid: number | null; reason: string | null };

export type Rejection =
  | {
      type: 'crashed';
      crash: number;
      /**
       * The replacement that could not start, if that used the last attempt.
       */
      failedStart: number | null;
      attempts: number;
      started: boolean;
      crashLoop: boolean;
      /**
       * A part of its input had been read, which ruled out a retry.
       */
      spentInput: boolean;
      verdict: Verdict;
    }
  | { type: 'cannotStart'; crash: number }
  | {
      type: 'timedOut';
      stage: Stage;
      /**
       * The one that had the call.
       */
      worker: WorkerIdentity | null;
      stack: RawStack | null;
    }
  | { type: 'queueFull' }
  | { type: 'leaseEnded'; cause: ExitCause | null }
  | {
      type: 'closed';
      /**
       * False only if the handler certainly never ran.
       */
      started: boolean;
      /**
       * Set if a drain ran out of time.
       */
      cutOffBy: DrainLimit | null;
      stack: RawStack | null;
    };

export type Sample = { worker: WorkerIdentity; stack: RawStack | null };

/**
 * What a call was waiting for when it timed out.
 */
export type Stage =
  'middleware' | 'stalledStreams' | 'idleLeases' | 'start' | 'handler' | 'consumer';

/**
 * How far a generation that never became ready got.
 */
export type StartFailure = 'notSpawned' | 'timedOut' | 'ended';

/**
 * In order of precedence: a group is in the first state that any of its slots is in.
 */
export type State = 'ready' | 'starting' | 'crashed' | 'draining' | 'failed' | 'stopped';

export type Status = {
  state: State;
  pid: number | null;
  connected: boolean;
  needsDrain: boolean;
  /**
   * The slots that have, or are about to have, a worker.
   */
  slotsInUse: Array<number>;
};

export type Totals = {
  crashes: number;
  restarts: number;
  replaced: number;
  sent: number;
  completed: number;
  failed: number;
  retried: number;
  timedOut: number;
};

export type Transport = 'shm' | 'socket';

/**
 * What a caller that does its own retrying is to do after a crash.
 */
export type Verdict = 'final' | 'retry' | 'sendElsewhere';

export type WorkerIdentity = { pid: number | null; slot: number | null };
