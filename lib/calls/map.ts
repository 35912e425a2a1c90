// `map`: a call for each item, with a bounded number between the source and the consumer.

import { fromWorker, rejectWithCallers } from '../failures/callers';
import { Fifo } from '../shared/fifo';
import { DONE, type Items, stop } from '../shared/items';
import { unwatchSignal, watchSignal } from './abort';
import type { Call } from './call';

type Result = IteratorResult<unknown>;

export interface MapSettings {
  ordered: boolean;
  concurrency: number;
  signal: AbortSignal | undefined;
  drained(): Promise<void> | undefined;
  /** Rejects if the handle closes first. */
  unlessClosed<T>(pending: Promise<T>): Promise<T>;
  /** `track` hears of the call at once. */
  send(payload: unknown, track: (call: Call) => void): Promise<unknown>;
}

interface Outcome {
  succeeded: boolean;
  value: unknown;
}

export class MapResults implements AsyncIterableIterator<unknown> {
  readonly #items: Items;
  readonly #settings: MapSettings;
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
  #isOver = false;
  /** The signal's reason, which goes before all else. */
  #aborted: { error: unknown } | undefined;

  constructor(items: Items, settings: MapSettings) {
    this.#items = items;
    this.#settings = settings;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Result> {
    return new Promise((resolve, reject) => {
      const { signal } = this.#settings;
      if (signal && !this.#isOver) {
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

  async #take(): Promise<void> {
    const settings = this.#settings;
    this.#isTaking = true;
    try {
      while (!this.#sourceIsOver && this.#taken - this.#delivered < settings.concurrency) {
        const next = this.#items.next();
        const step = 'then' in next ? await settings.unlessClosed(next) : next;
        for (let full; !step.done && (full = settings.drained());) await full;
        if (this.#sourceIsOver) break;
        if (step.done) this.#sourceIsOver = true;
        else this.#send(this.#taken++, step.value);
      }
    } catch (error) {
      // It comes after the results of all that was taken.
      if (!this.#sourceIsOver)
        this.#outcomes.set(this.#taken++, { succeeded: false, value: error });
      void this.#stopSource();
    }
    this.#isTaking = false;
    this.#deliver();
  }

  #send(index: number, payload: unknown): void {
    this.#settings
      .send(payload, (call) => this.#running.set(index, call))
      .then(
        (value) => this.#finish(index, { succeeded: true, value }),
        (value: unknown) => this.#finish(index, { succeeded: false, value: fromWorker(value) }),
      );
  }

  #finish(index: number, outcome: Outcome): void {
    const { ordered } = this.#settings;
    if (!this.#running.delete(index)) return;
    this.#outcomes.set(ordered ? index : this.#finished++, outcome);
    if (!outcome.succeeded) {
      this.#cancelFrom(ordered ? index : 0);
      void this.#stopSource();
    }
    this.#serve();
  }

  #serve(): void {
    this.#deliver();
    if (!this.#isTaking && !this.#sourceIsOver) void this.#take();
  }

  #deliver(): void {
    while (this.#readers.size > 0) {
      const outcome = this.#outcomes.get(this.#delivered);
      const isComplete = this.#sourceIsOver && this.#delivered === this.#taken;
      if (!outcome && !this.#isOver && !isComplete) return;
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
      if (!this.#isOver) void this.#end();
    }
  }

  async #end(): Promise<void> {
    const { signal } = this.#settings;
    this.#isOver = true;
    if (signal) unwatchSignal(signal, this);
    this.#cancelFrom(0);
    this.#outcomes.clear();
    const stopping = this.#stopSource();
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

  async #stopSource(): Promise<void> {
    if (this.#sourceIsOver) return;
    this.#sourceIsOver = true;
    await stop(this.#items, undefined);
  }
}
