// Where the copies of this package in one program meet, as when a library depends on another version
// than the application. They may be of any version, so the record holds only data and plain
// functions, and what is here never changes its meaning. A new field must be optional.

import type { AsyncLocalStorage } from 'node:async_hooks';

const RECORD = Symbol.for('sturdy-workers.copies.v1');

/** Marks the ArrayBuffer of a shared buffer, whichever copy has mapped it. */
export const SHARED_MEMORY = Symbol.for('sturdy-workers.shared-memory');

/** What a worker does on a signal. The core's numbers for these may differ between versions. */
export type SignalRule = 'act' | 'wait' | 'ignore';

/** A `ShutdownHook`. It is declared as a method, so that it may narrow its parameter. */
type Hook = { run(cause: { type: string }): unknown }['run'];

/** The checked options of one call of `closeOnSignals`. */
export interface Registration {
  timeoutMs: number;
  beforeClose: Hook[];
  onShutdown: Hook[];
}

/** What `closeOnSignals` needs of a worker, a pool or a runtime. */
export interface OpenHandle {
  setSignalRule(rule: SignalRule): void;
  /** The deadlines are in milliseconds of `process.uptime()`. */
  shutDown(deadlines: { forCalls: number; forWorkers: number }): void;
  hasPendingCalls(): boolean;
  /** Whether the code that is running stems from a middleware of the handle's copy. */
  isInMiddleware(): boolean;
  drain(): Promise<void>;
}

interface Copies {
  /** How many shared buffers are mapped. */
  sharedBuffers: number;
  openHandles: Set<OpenHandle>;
  signalRule: SignalRule;
  /** That of the first copy in which `closeOnSignals` was called. It runs the one shutdown for all. */
  register?: (registration: Registration) => () => void;
  /** `lib/host/calls/host-shutdown.ts` explains these three. */
  forWorker?: AsyncLocalStorage<true>;
  unmarkedWaits: number;
  onSettled?: (wasCutOff: boolean) => void;
}

function meet(): Copies {
  const found = Reflect.get(globalThis, RECORD) as Copies | undefined;
  if (found) return found;
  const value: Copies = {
    sharedBuffers: 0,
    openHandles: new Set(),
    signalRule: 'act',
    unmarkedWaits: 0,
  };
  Reflect.defineProperty(globalThis, RECORD, { value, configurable: true });
  return value;
}

export const copies = meet();
