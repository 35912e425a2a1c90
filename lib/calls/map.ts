// `map`: a call for each item, with a bounded number between the source and the consumer.

import { fromWorker, rejectWithCallers } from '../failures/callers';
import { Fifo } from '../shared/fifo';
import { DONE, type Items, stop } from '../shared/items';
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
  /** By the place in which the consumer gets them. */
  readonly #outcomes = new Map<number, Outcome>();
  readonly #readers = new Fifo<{
    resolve(this: void, result: Result | Promise<never>): void;
    reject(this: void, error: unknown): void;
  }>();
  #taken = 0;
  #finished = 0;
  #delivered = 0;
  #isTaking = false;
  #sourceIsOver = false;
  /** The signal's reason, which goes before all else. */
  #aborted: { error: unknown } | undefined;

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
      this.#readers.push({ resolve, reject });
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

  /** For the signal. */
  cancel(reason: unknown): void {
    this.#aborted = { error: reason };
    void this.#end();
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
      }
    } catch (error) {
      // It comes after the results of all that was taken.
      if (!this.#sourceIsOver)
        this.#outcomes.set(this.#taken++, { succeeded: false, value: error });
      void this.#stopSource(work);
    }
    this.#isTaking = false;
    this.#deliver();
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
        waiting = { wake: () => next ?? resolve(undefined as T), fail: reject };
        work.assertOpen();
        work.waitingMaps.add((this.#waiting = waiting));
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
    work.send(payload, track).then(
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
    this.#deliver();
    if (this.#work && !this.#isTaking && !this.#sourceIsOver) void this.#take(this.#work);
  }

  #deliver(): void {
    while (this.#readers.size > 0) {
      const outcome = this.#outcomes.get(this.#delivered);
      const isComplete = this.#sourceIsOver && this.#delivered === this.#taken;
      if (!outcome && this.#work && !isComplete) return;
      this.#outcomes.delete(this.#delivered++);
      const { resolve, reject } = this.#readers.shift();
      if (outcome?.succeeded) {
        resolve({ done: false, value: outcome.value });
        continue;
      }
      const failure = outcome ? { error: outcome.value } : this.#aborted;
      this.#aborted = undefined;
      if (!failure) resolve(DONE);
      else rejectWithCallers(resolve, reject, failure.error);
      void this.#end();
    }
  }

  async #end(): Promise<void> {
    const work = this.#work;
    if (!work) return;
    this.#work = undefined;
    if (work.signal) unwatchSignal(work.signal, this);
    this.#cancelFrom(0);
    this.#outcomes.clear();
    const stopping = this.#stopSource(work);
    this.#deliver();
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
