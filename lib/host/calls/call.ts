// One call in the host: its promise, and what it needs to be found again.

import { NO_CALL, RouteKind } from '../../shared/bridge/protocol';
import type { Rejection } from '../../shared/bridge/records';
import { rejectWithCallers } from '../../shared/calls/callers';
import type { Writer } from '../../shared/codec';
import type { LeaseEnd } from '../failures/leases';
import { unwatchSignal } from './abort';
import { noteSettled } from './host-shutdown';
import type { InputSource } from './input';

/** What a call needs of the group that has it. */
export interface CallGroup {
  /** Returns false if the group takes no more calls. */
  submit(call: Call, writer: Writer): boolean;
  /** `thrown` is for a stream's handler. */
  withdraw(call: Call, thrown: { error: unknown } | undefined): void;
  /** Lets a stream's handler send this many more items. */
  credit(call: Call, items: number): void;
  noteConsumer(call: Call, consumer: 'waiting' | 'busy'): void;
}

/** What a call needs of the lease that it was sent through. */
export interface CallLease {
  readonly end: LeaseEnd | undefined;
  noteSettled(): void;
}

export class Call {
  readonly type: string;
  #resolve: (value: unknown) => void;
  #reject: (error: unknown) => void;
  /** Set, with `id`, once the core has the call. */
  group: CallGroup | undefined;
  id = NO_CALL;
  settled = false;
  /** From the options of `send`. */
  ownTimeout: number | undefined;
  /** `ownTimeout`, or else that of the message type. */
  timeout = 0;
  consumerTimeout = Infinity;
  maxAttempts = 1;
  /** Whether it may go to another worker if one crashes before its handler has started. */
  resendUnstarted = false;
  /** Tries made before this call, by a caller that does its own retrying. */
  earlierAttempts = 0;
  /** Set if the core rejected it. Its error is then not one that the handler threw. */
  rejection: Rejection | undefined;
  /** It is refused neither for a full queue nor for a drain, since other work depends on it. */
  passesFullQueue = false;
  priority = 0;
  routeKind = RouteKind.Any;
  /** The affinity hash, the slot's index or the lease's id, as `routeKind` says. */
  routeValue = 0;
  typeIndex = 0;
  tag: unknown;
  meta: unknown;
  input: InputSource | undefined;
  signal: AbortSignal | undefined;
  onProgress: ((value: unknown) => void) | undefined;
  /** For a stream. */
  onItem: ((value: unknown) => void) | undefined;
  /** For a stream: what each item that its consumer has yet to take cost, oldest first. */
  itemCredits: number[] | undefined;
  /** For a proxy's call, until its handler turns out to stream. */
  onStreaming: (() => void) | undefined;
  /** With middleware: passes each reply through it, in order. */
  intercept:
    ((kind: 'item' | 'result' | 'error' | 'rejection', value: unknown) => void) | undefined;
  /** The id that middleware and serializers see on its messages. */
  tx: string | undefined;
  /** While the call is in middleware: ends that run, and any timer for it. */
  leaveMiddleware: (() => void) | undefined;
  onSettled: (() => void) | undefined;
  lease: CallLease | undefined;
  /** Set if this is no call but a lease, until it has its worker. */
  onGranted: ((pid: number | undefined) => void) | undefined;
  isGranted = false;

  constructor(type: string, resolve: (value: unknown) => void, reject: (error: unknown) => void) {
    this.type = type;
    this.#resolve = resolve;
    this.#reject = reject;
  }

  /** Replaces the callbacks that the call was made with. */
  redirect(resolve: (value: unknown) => void, reject: (error: unknown) => void): void {
    this.#resolve = resolve;
    this.#reject = reject;
  }

  resolve(value: unknown): void {
    if (this.#settle()) this.#resolve(value);
  }

  reject(error: unknown): void {
    if (!this.#settle()) return;
    // A stream has no promise until its consumer asks, and a lease's promise has been resolved.
    if (this.onItem || this.isGranted) this.#reject(error);
    else rejectWithCallers(this.#resolve, this.#reject, error);
  }

  /** Rejects the call for the core, after any stream items that are still in middleware. */
  fail(error: unknown): void {
    if (this.intercept && this.onItem) this.intercept('rejection', error);
    else this.reject(error);
  }

  /** Rejects the call here, and has the core withdraw it. `thrown` is for a stream's handler. */
  cancel(reason: unknown, thrown?: { error: unknown }): void {
    this.group?.withdraw(this, thrown);
    this.reject(reason);
  }

  /** Returns false if the call had settled before. */
  #settle(): boolean {
    if (this.settled) return false;
    this.settled = true;
    if (this.signal) unwatchSignal(this.signal, this);
    this.input?.close();
    this.leaveMiddleware?.();
    this.onSettled?.();
    this.lease?.noteSettled();
    this.#forgetOptions();
    noteSettled(this.rejection?.type === 'closed');
    return true;
  }

  /** The user may keep a stream or a proxy's promise, and with it the call, long after the end. */
  #forgetOptions(): void {
    this.tag = this.meta = this.input = this.lease = undefined;
    this.onProgress = this.intercept = this.leaveMiddleware = this.onSettled = undefined;
    // A stream heeds its signal until its last item has been taken.
    if (!this.onItem) this.signal = undefined;
  }
}
