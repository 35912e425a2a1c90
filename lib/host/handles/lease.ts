// `acquire()`: a place on one worker, and calls that all go to that process.
//
// The core keeps a lease as a call that never ends, so here too a `Call` stands for it. Rejecting
// that call ends the lease, and withdrawing it releases the lease.

import { refusedAtOnce } from '../../shared/calls/callers';
import type { Writer } from '../../shared/codec';
import { unwatchSignal } from '../calls/abort';
import { Call, type CallLease } from '../calls/call';
import { isDependent } from '../calls/host-shutdown';
import { applyLeaseOptions } from '../calls/send-options';
import type { ServedNames } from '../calls/served-names';
import type { GroupCalls } from '../engine/group-calls';
import { type LeaseEnd, leaseEnded, leaseEndFrom, RELEASED, WORKER_LEFT } from '../failures/leases';
import { MiddlewareRun, newParentId } from '../middleware/nested-sends';
import type { Settings } from '../options/settings';
import type { Sender, Target } from './sender';

/** Names a lease that waits in errors. No message type is likely to have this name. */
const TYPE = 'acquire()';

/** What the group keeps of a lease. It must not lead to anything that the user holds. */
class LeaseState implements CallLease {
  readonly place: Call;
  readonly #ended = new AbortController();
  end: LeaseEnd | undefined;
  #pendingCalls = 0;

  constructor(place: Call) {
    this.place = place;
    place.redirect(
      () => {},
      (error) => this.#endWith(leaseEndFrom(place.rejection, error)),
    );
  }

  get signal(): AbortSignal {
    return this.#ended.signal;
  }

  adopt(call: Call): void {
    if (this.end) throw leaseEnded(this.end);
    call.lease = this;
    call.routeValue = this.place.id;
    this.#pendingCalls++;
  }

  noteSettled(): void {
    this.#pendingCalls--;
    this.#leaveIfDone();
  }

  release(): void {
    this.#endWith(RELEASED);
    this.#leaveIfDone();
  }

  /** A call that was sent before the release may still be in middleware, and needs the place. */
  #leaveIfDone(): void {
    if (this.end !== RELEASED || this.#pendingCalls > 0) return;
    this.place.group?.withdraw(this.place, undefined);
    this.place.resolve(undefined);
  }

  #endWith(end: LeaseEnd): void {
    if (this.end) return;
    this.end = end;
    this.#ended.abort(leaseEnded(end));
  }
}

/** Both a lease and its proxies hold this, so its collection shows that all were dropped. */
class LeaseTarget implements Target {
  readonly #state: LeaseState;
  readonly #group: GroupCalls;
  /** As at the lease's start, since a reload leaves it its process. */
  readonly #served: ServedNames;
  /** Its calls leave middleware in their own order, and pass a full queue and a drain. */
  readonly #parent = newParentId();

  constructor(state: LeaseState) {
    this.#state = state;
    this.#group = state.place.group as GroupCalls;
    this.#served = this.#group.served;
  }

  adopt(call: Call): void {
    this.#state.adopt(call);
  }

  assertOpen(): void {}

  served(): ServedNames {
    return this.#served;
  }

  needsDrain(): boolean {
    return false;
  }

  reserve(call: Call, bytes: number, parent: number | undefined): void {
    if (!this.#group.reserve(call, bytes, parent ?? this.#parent)) throw leaseEnded(WORKER_LEFT);
  }

  submit(call: Call, writer: Writer): void {
    if (!this.#group.submit(call, writer)) throw leaseEnded(WORKER_LEFT);
  }
}

/** The state is held weakly, since an abort listener may lead from it back to the lease. */
let dropped: FinalizationRegistry<WeakRef<LeaseState>> | undefined;

class Lease {
  readonly pid: number | undefined;
  readonly #sender: Sender;
  readonly #state: LeaseState;
  readonly #target: LeaseTarget;

  constructor(sender: Sender, state: LeaseState, pid: number | undefined) {
    this.pid = pid;
    this.#sender = sender;
    this.#state = state;
    this.#target = new LeaseTarget(state);
    dropped ??= new FinalizationRegistry((forgotten) => forgotten.deref()?.release());
    dropped.register(this.#target, new WeakRef(state));
  }

  get signal(): AbortSignal {
    return this.#state.signal;
  }

  send(type: string, payload?: unknown, options?: unknown): Promise<unknown> {
    return this.#sender.send(this.#target, type, payload, options);
  }

  stream(type: string, payload?: unknown, options?: unknown): AsyncIterableIterator<unknown> {
    return this.#sender.stream(this.#target, type, payload, options);
  }

  proxy(options?: unknown): object {
    return this.#sender.proxy(this.#target, options);
  }

  release(): void {
    this.#state.release();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.release();
  }
}

/** `enqueue` gives the lease to its group, or throws if that takes no more calls. */
export function acquire(
  sender: Sender,
  settings: Settings,
  options: unknown,
  enqueue: (place: Call) => void,
): Promise<object> {
  return new Promise((resolve, reject) => {
    const place = new Call(TYPE, resolve as (value: unknown) => void, reject);
    place.onGranted = (pid) => {
      place.onGranted = undefined;
      // The signal is for the wait. Ending a lease by it could cut a transaction in two.
      if (place.signal) unwatchSignal(place.signal, place);
      place.signal = undefined;
      resolve(new Lease(sender, new LeaseState(place), pid));
    };
    try {
      if (options !== undefined) applyLeaseOptions(place, options, settings);
      place.timeout = settings.rules.for(TYPE).timeout;
      place.passesFullQueue = isDependent() || MiddlewareRun.currentId() !== undefined;
      enqueue(place);
    } catch (error) {
      place.cancel(refusedAtOnce(error));
    }
  });
}
