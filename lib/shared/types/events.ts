import type { Diagnosis, ExitCause } from '../bridge/records';

export type { Diagnosis };

/** How a worker ended. `error` and `close` mean that its channel broke while it lived on. */
export type ShutdownReason =
  | { type: 'exit'; code: number | null; signal: NodeJS.Signals | null }
  | { type: 'error'; error: Error }
  | { type: 'close' };

export type WorkerState = 'starting' | 'ready' | 'draining' | 'crashed' | 'failed' | 'stopped';

/** A call that a crash caused to be retried or rejected. */
export interface CrashedMessage {
  type: string;
  tag: unknown;
  started: boolean;
  outcome: 'retried' | 'rejected';
}

export interface CrashRecord {
  /** Milliseconds since 1970. */
  at: number;
  pid: number | undefined;
  workerName: string;
  /** In a pool. */
  workerIndex?: number;
  reason: ShutdownReason;
  diagnosis: Diagnosis;
  stderrTail: string;
  /** Where the worker was, one frame a line. */
  workerStack?: string;
  /** The worker's uncaught error, or a `WorkerStartError` if it never became ready. */
  cause?: unknown;
  action: 'restart' | 'fail';
  /** Crashes that count towards this worker's limit, this one included. */
  recentCrashes: number;
  messages: CrashedMessage[];
}

export interface ReadyEvent {
  pid: number | undefined;
  workerIndex?: number;
}

export interface ExitEvent extends ReadyEvent {
  code: number | null;
  signal: NodeJS.Signals | null;
  /** The host asked for this end. */
  expected: boolean;
  /** Why it ended. It is `'crash'` whenever the end was not expected. */
  cause: ExitCause;
  /** Where the worker was stuck, if it was asked to end and had to be killed. */
  workerStack?: string;
}

/** Where one worker is. */
export interface StackSample {
  pid: number | undefined;
  /** In a pool. */
  workerIndex?: number;
  /** One frame a line. Undefined if the worker is idle. */
  stack: string | undefined;
}

export interface WorkerEvents {
  /** A process began to serve. */
  ready: [event: ReadyEvent];
  /** A process ended, for whatever reason. */
  exit: [event: ExitEvent];
  crash: [record: CrashRecord];
  /** The crash limit was passed, with this crash. */
  failed: [record: CrashRecord];
  /** From `server.emit`. */
  message: [value: unknown];
  /** `needsDrain` was true, and the queue is now empty. */
  drain: [];
}

export type RuntimeEvents = { [Name in keyof WorkerEvents]: [key: string, ...WorkerEvents[Name]] };

export interface Percentiles {
  p50: number;
  p90: number;
  p99: number;
  max: number;
}

export interface Totals {
  sent: number;
  completed: number;
  /** Calls that rejected, for any reason. */
  failed: number;
  retried: number;
  timedOut: number;
  crashes: number;
  restarts: number;
  /** Processes that were replaced without a crash: reloaded, recycled, retired or stuck. */
  replaced: number;
}

export interface TypeSnapshot {
  totals: Omit<Totals, 'crashes' | 'restarts' | 'replaced'>;
  runMs: Percentiles;
}

export interface SlotSnapshot {
  index: number;
  state: WorkerState;
  pid: number | undefined;
  inFlight: number;
  /** Calls that wait for this worker in particular. */
  queued: number;
  recentCrashes: number;
}

export interface WorkerSnapshot {
  name: string;
  state: WorkerState;
  pid: number | undefined;
  inFlight: number;
  queued: number;
  /** Spares that are ready. */
  standby: number;
  /** How messages travel: `'socket'` if any worker has no shared memory. */
  transport: 'shm' | 'socket';
  totals: Totals;
  /** From `send` to the handler's first start. */
  waitMs: Percentiles;
  /** From the handler's start to its end. */
  runMs: Percentiles;
  /** For the first 100 message types. Any further ones are counted together, as `'(other)'`. */
  byType: Record<string, TypeSnapshot>;
  workers: SlotSnapshot[];
  lastCrash: CrashRecord | undefined;
  /** The latest crashes, oldest first. */
  crashes: CrashRecord[];
}

export interface RuntimeSnapshot {
  name: string;
  inFlight: number;
  queued: number;
  workers: (WorkerSnapshot & { key: string })[];
}

export type ShutdownCause =
  | { type: 'close' | 'reload' | 'recycle' | 'host-exit' | 'stop' }
  | { type: 'signal'; signal: NodeJS.Signals }
  | { type: 'uncaught-exception' | 'unhandled-rejection'; error: unknown };

export type ShutdownHook = (cause: ShutdownCause) => unknown;
