// One call in the host: its promise, and what it needs to be found again.

import { unwatchSignal } from './abort';
import type { Group } from './group';

export class Call {
  readonly type: string;
  readonly #resolve: (value: unknown) => void;
  readonly #reject: (error: unknown) => void;
  /** Set once the core has the call. */
  group: Group | undefined;
  id = 0;
  settled = false;
  timeout = 0;
  maxAttempts = 1;
  /** Tries made before this call, by a caller that does its own retrying. */
  earlierAttempts = 0;
  /** The core rejected it, so its error is not one that the handler threw. */
  rejectedByCore = false;
  priority = 0;
  /** 0: any worker. Above: an affinity hash plus 1. Below: minus a worker's index, minus 1. */
  route = 0;
  tag: unknown;
  signal: AbortSignal | undefined;
  onProgress: ((value: unknown) => void) | undefined;
  /** For a stream. */
  onItem: ((value: unknown) => void) | undefined;
  /** With middleware: passes each reply through it, in order. */
  intercept:
    ((kind: 'item' | 'result' | 'error' | 'rejection', value: unknown) => void) | undefined;
  tx: string | undefined;

  constructor(type: string, resolve: (value: unknown) => void, reject: (error: unknown) => void) {
    this.type = type;
    this.#resolve = resolve;
    this.#reject = reject;
  }

  settle(succeeded: boolean, value: unknown): void {
    if (this.settled) return;
    this.settled = true;
    if (this.signal) unwatchSignal(this.signal, this);
    if (succeeded) this.#resolve(value);
    else this.#reject(value);
  }

  /** Rejects the call for the core, after any stream items that are still in middleware. */
  fail(error: unknown): void {
    this.rejectedByCore = true;
    if (this.intercept && this.onItem) this.intercept('rejection', error);
    else this.settle(false, error);
  }

  /** Rejects the call here, and has the core withdraw it. */
  cancel(reason: unknown): void {
    this.group?.withdraw(this);
    this.settle(false, reason);
  }
}
