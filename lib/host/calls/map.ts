// `map`: a call for each item, with a bounded number between the source and the consumer.

import { fromWorker } from '../../shared/calls/callers';
import { type Items, stop } from '../../shared/calls/items';
import { type Failure, IteratorQueue } from '../../shared/calls/iterator-queue';
import type { SettledItem } from '../../shared/types/handles';
import { unwatchSignal, watchSignal } from './abort';
import type { Call } from './call';

type Result = IteratorResult<unknown>;

/** A map that waits for its source, or for room in the queue. */
export interface WaitingMap {
  wake(): void;
  fail(error: unknown): void;
}

export interface MapSettings {
  ordered: boolean;
  /** A failed call is a result like any other. */
  settled: boolean;
  concurrency: number;
  signal: AbortSignal | undefined;
  needsDrain(): boolean;
  /** Throws if the handle takes no more calls. */
  assertOpen(): void;
  /** Those that the handle tells of a drain and of its close. */
  waitingMaps: Set<WaitingMap>;
  /** `track` hears of the call at once. */
  send(payload: unknown, track: (call: Call) => void): Promise<unknown>;
}

interface Work extends MapSettings {
  items: Items;
}

interface Outcome {
  succeeded: boolean;
  value: unknown;
}

export class MapResults implements AsyncIterableIterator<unknown> {
  /** Dropped at the end, since the user may keep the iterator for longer. */
  #work: Work | undefined;
  #waiting: WaitingMap | undefined;
  /** By the index of the item. */
  readonly #running = new Map<number, Call>();
  /** Outcomes that wait for an earlier one, by the place in which the consumer gets them. */
  readonly #outcomes = new Map<number, Outcome>();
  readonly #queue = new IteratorQueue({
    onItemTaken: () => {
      this.#delivered++;
    },
    onEndTaken: () => {
      void this.#end();
    },
  });
  // An item is taken from the source, its call finishes, and its outcome is queued and delivered.
  #taken = 0;
  #finished = 0;
  #queued = 0;
  #delivered = 0;
  #isTaking = false;
  #sourceIsOver = false;

  constructor(items: Items, settings: MapSettings) {
    this.#work = { ...settings, items };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Result> {
    return new Promise((resolve, reject) => {
      const signal = this.#work?.signal;
      if (signal) {
        if (signal.aborted) this.cancel(signal.reason);
        else watchSignal(signal, this);
      }
      this.#queue.addReader({ resolve, reject });
      this.#serve();
    });
  }

  async return(value?: unknown): Promise<Result> {
    await this.#end();
    return { done: true, value: await value };
  }

  async throw(error?: unknown): Promise<never> {
    await this.#end();
    throw error;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#end();
  }

  /** For the signal, whose reason goes before any result that is waiting. */
  cancel(reason: unknown): void {
    void this.#end({ error: reason });
  }

  async #take(work: Work): Promise<void> {
    this.#isTaking = true;
    try {
      while (!this.#sourceIsOver && this.#taken - this.#delivered < work.concurrency) {
        const next = work.items.next();
        const step = 'then' in next ? await this.#wait(work, next) : next;
        // Others may keep the queue full for ever, and may even be waiting for this map. So it
        // waits only while a call of its own is under way.
        while (!step.done && this.#running.size > 0 && work.needsDrain()) await this.#wait(work);
        if (this.#sourceIsOver) break;
        if (step.done) this.#sourceIsOver = true;
        else this.#send(work, this.#taken++, step.value);
        // A closed handle would fail every further item, and the source may be endless.
        if (work.settled && !step.done) work.assertOpen();
      }
    } catch (error) {
      // It comes after the results of all that was taken.
      if (!this.#sourceIsOver)
        this.#outcomes.set(this.#taken++, { succeeded: false, value: error });
      void this.#stopSource(work);
    }
    this.#isTaking = false;
    this.#queueOutcomes();
  }

  /**
   * Waits for the source's `next` item, or without that for a chance of room in the queue. Rejects
   * if the handle closes or the source is stopped meanwhile.
   */
  async #wait<T>(work: Work, next?: Promise<T>): Promise<T> {
    let waiting!: WaitingMap;
    try {
      return await new Promise<T>((resolve, reject) => {
        next?.then(resolve, reject);
        const wake = (): void => {
          if (!next) resolve(undefined as T);
        };
        waiting = { wake, fail: reject };
        work.assertOpen();
        this.#waiting = waiting;
        work.waitingMaps.add(waiting);
      });
    } finally {
      work.waitingMaps.delete(waiting);
      this.#waiting = undefined;
    }
  }

  #send(work: Work, index: number, payload: unknown): void {
    const track = (call: Call): void => {
      call.passesFullQueue = this.#running.size === 0 && work.needsDrain();
      this.#running.set(index, call);
    };
    const result = work.send(payload, track);
    (work.settled ? settle(result, payload) : result).then(
      (value) => this.#finish(index, { succeeded: true, value }),
      (value: unknown) => this.#finish(index, { succeeded: false, value: fromWorker(value) }),
    );
  }

  #finish(index: number, outcome: Outcome): void {
    const work = this.#work;
    if (!work || !this.#running.delete(index)) return;
    this.#outcomes.set(work.ordered ? index : this.#finished++, outcome);
    if (!outcome.succeeded) {
      this.#cancelFrom(work.ordered ? index : 0);
      void this.#stopSource(work);
    }
    this.#waiting?.wake();
    this.#serve();
  }

  #serve(): void {
    this.#queueOutcomes();
    if (this.#work && !this.#isTaking && !this.#sourceIsOver) void this.#take(this.#work);
  }

  /** Moves the outcomes whose turn has come into the queue. The first failure ends it. */
  #queueOutcomes(): void {
    while (!this.#queue.hasEnded) {
      if (this.#sourceIsOver && this.#queued === this.#taken) return this.#queue.end();
      const outcome = this.#outcomes.get(this.#queued);
      if (!outcome) return;
      this.#outcomes.delete(this.#queued++);
      if (outcome.succeeded) this.#queue.addItem(outcome.value);
      else this.#queue.end({ error: outcome.value });
    }
  }

  async #end(failure?: Failure): Promise<void> {
    const work = this.#work;
    if (!work) return;
    this.#work = undefined;
    if (work.signal) unwatchSignal(work.signal, this);
    this.#cancelFrom(0);
    this.#outcomes.clear();
    const stopping = this.#stopSource(work);
    this.#queue.cutOff(failure);
    // A generator that is waiting for its next item ends only once it has that.
    if (!this.#isTaking) await stopping;
  }

  /** Newest first: cancelling an older call would let a newer one take its place and start. */
  #cancelFrom(first: number): void {
    for (const [index, call] of [...this.#running].toReversed()) {
      if (index < first) return;
      this.#running.delete(index);
      call.cancel(undefined);
    }
  }

  async #stopSource({ items }: Work): Promise<void> {
    if (this.#sourceIsOver) return;
    this.#sourceIsOver = true;
    this.#waiting?.fail(undefined);
    await stop(items, undefined);
  }
}

function settle(result: Promise<unknown>, item: unknown): Promise<SettledItem<unknown, unknown>> {
  return result.then(
    (value) => ({ status: 'fulfilled', value, item }),
    (reason: unknown) => ({ status: 'rejected', reason: fromWorker(reason), item }),
  );
}
