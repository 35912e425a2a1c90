// The queue behind an async iterator: a stream, the results of a map, or a handler's input.
//
// Items and calls of `next()` arrive in any order, so each waits here for the other. As with a
// generator, a failure is thrown once, after the items before it, and the iterator is then done.

import { Fifo } from '../util/fifo';
import { rejectWithCallers } from './callers';
import { DONE } from './items';

/** An error in a box, because `undefined` can be thrown too. */
export interface Failure {
  error: unknown;
}

/** The promise of one call of `next()`. */
export interface ItemReader {
  resolve(this: void, result: IteratorResult<unknown> | Promise<never>): void;
  reject(this: void, error: unknown): void;
  /** An iterator that must not be collected while this promise is pending. */
  iterator?: object;
}

export interface QueueListeners {
  onItemTaken(): void;
  /** A reader has been given the failure, or has been told that the iterator is done. */
  onEndTaken?(): void;
}

export class IteratorQueue {
  readonly #listeners: QueueListeners;
  readonly #items = new Fifo<unknown>();
  readonly #readers = new Fifo<ItemReader>();
  #hasEnded = false;
  #failure: Failure | undefined;

  constructor(listeners: QueueListeners) {
    this.#listeners = listeners;
  }

  get hasItems(): boolean {
    return this.#items.size > 0;
  }

  get hasReaders(): boolean {
    return this.#readers.size > 0;
  }

  /** No more items will arrive, though some may still be waiting. */
  get hasEnded(): boolean {
    return this.#hasEnded;
  }

  /** The failure that no reader has been given yet. */
  get failure(): Failure | undefined {
    return this.#failure;
  }

  addReader(reader: ItemReader): void {
    this.#readers.push(reader);
    this.#serve();
  }

  addItem(item: unknown): void {
    this.#items.push(item);
    this.#serve();
  }

  /** Ends the queue after the waiting items. This replaces an earlier end. */
  end(failure?: Failure): void {
    this.#hasEnded = true;
    this.#failure = failure;
    this.#serve();
  }

  /** Ends the queue at once, and drops the waiting items. */
  cutOff(failure?: Failure): void {
    this.#items.clear();
    this.end(failure);
  }

  /** Drops the waiting items and the end, so that readers wait from now on. */
  reset(): void {
    this.#items.clear();
    this.#hasEnded = false;
    this.#failure = undefined;
  }

  #serve(): void {
    while (this.hasReaders && this.hasItems) {
      const { resolve } = this.#readers.shift();
      resolve({ done: false, value: this.#items.shift() });
      this.#listeners.onItemTaken();
    }
    while (this.hasReaders && this.#hasEnded) {
      const { resolve, reject } = this.#readers.shift();
      const failure = this.#failure;
      this.#failure = undefined;
      if (failure) rejectWithCallers(resolve, reject, failure.error);
      else resolve(DONE);
      this.#listeners.onEndTaken?.();
    }
  }
}
