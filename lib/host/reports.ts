// The JSON that the core sends (`supervisor/messages.rs`, `runtime/outbox.rs`). Signals are numbers there.

import type { Diagnosis, SlotSnapshot, WorkerSnapshot, WorkerState } from '../types/events';

type WithNullPid<T> = Omit<T, 'pid'> & { pid: number | null };

export interface RawCrash {
  id: number;
  pid: number | null;
  slot: number | null;
  reason:
    | { type: 'exit'; code: number | null; signal: number | null }
    | { type: 'error'; message: string }
    | { type: 'close' };
  diagnosis: Diagnosis;
  stderrTail: string;
  /** An encoded thrown value, in base64. */
  uncaughtError: string | null;
  startFailure: 'notSpawned' | 'timedOut' | 'ended' | null;
}

export type Rejection =
  | {
      type: 'crashed';
      crash: number;
      failedStart: number | null;
      attempts: number;
      started: boolean;
      crashLoop: boolean;
    }
  | { type: 'cannotStart'; crash: number }
  | { type: 'timedOut'; started: boolean }
  | { type: 'queueFull' }
  | { type: 'closed' };

export type RawSnapshot = WithNullPid<
  Omit<WorkerSnapshot, 'name' | 'workers' | 'lastCrash' | 'crashes'>
> & {
  workers: WithNullPid<SlotSnapshot>[];
};

export interface Status {
  state: WorkerState;
  pid: number | null;
  connected: boolean;
  needsDrain: boolean;
  slotsInUse: number[];
}

export interface CrashNotice {
  type: 'crash';
  crash: number;
  fatal: boolean;
  recentCrashes: number;
  calls: { call: number; started: boolean; retried: boolean }[];
}

export type Notice =
  | { type: 'ready'; pid: number | null; slot: number }
  | {
      type: 'exit';
      pid: number | null;
      slot: number | null;
      code: number | null;
      signal: number | null;
      expected: boolean;
    }
  | CrashNotice
  | { type: 'failed' }
  | { type: 'drain' }
  | { type: 'taskDone'; task: number; failure: Rejection | null }
  | { type: 'closed'; snapshot: RawSnapshot };

export type Signal =
  | { type: 'crashDetails'; crash: RawCrash; ageMicros: number }
  | { type: 'startThread'; generation: number; address: string; args: string[] }
  | { type: 'killThread'; generation: number }
  | { type: 'panic'; message: string };
