// The consumer's end of a stream.

import { STREAM_WINDOW } from '../bridge/protocol';
import { rejectWithCallers } from '../failures/callers';
import { DONE } from '../shared/items';
import type { Call } from './call';

const CREDIT_BATCH = STREAM_WINDOW / 2;
/** Without a consumer timeout, the core only needs to know that the consumer is alive. */
const CONSUMER_REPORT_MS = 100;

type Result = IteratorResult<unknown>;

interface ItemReader {
  resolve(this: void, result: Result | Promise<never>): void;
  reject(this: void, error: unknown): void;
  iterator: object;
}

/** Items between their arrival and the consumer. The worker may send one for each that was taken. */
class ItemBuffer {
  readonly call: Call;
  readonly #items: unknown[] = [];
  /** Each holds its iterator, which must not be collected while a `next()` is pending. */
  readonly #readers: ItemReader[] = [];
  /** The credits of the items that were taken, until they are given back. */
  #freedCredits = 0;
  #lastReport = 0;
  /** No more items arrive. */
  #ended = false;
  /** The consumer has been told of the end. */
  #done = false;
  /** Thrown once, after the items that came before it. */
  #failure: { error: unknown } | undefined;

  constructor(call: Call) {
    this.call = call;
    call.redirect(
      () => this.#end(undefined),
      (error) => this.#end({ error }),
    );
    call.itemCredits = [];
    call.onItem = (item) => {
      this.#items.push(item);
      this.#serve();
    };
    if (call.consumerTimeout !== Infinity) call.group?.noteConsumer(call, 'busy');
  }

  next(iterator: object): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#readers.push({ resolve, reject, iterator });
      this.#serve();
      if (this.#readers.length > 0) this.#reportConsumer();
    });
  }

  /** Ends the stream for the consumer. `thrown` is passed to the handler's iterator. */
  close(thrown?: { error: unknown }): void {
    this.#items.length = 0;
    this.#failure = undefined;
    this.#ended = this.#done = true;
    this.call.cancel(undefined, thrown);
    this.call.signal = undefined;
    this.#serve();
  }

  #end(failure: { error: unknown } | undefined): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#failure = failure;
    const { rejection } = this.call;
    if (rejection?.type === 'timedOut' && rejection.stage === 'consumer') this.#items.length = 0;
    this.#serve();
  }

  #serve(): void {
    // The call stops watching its signal when the handler ends, which may be long before this.
    const { signal } = this.call;
    if (this.#ended && !this.#done && signal?.aborted) {
      if (this.#items.length > 0 || !this.#failure) this.#failure = { error: signal.reason };
      this.#items.length = 0;
    }
    while (this.#readers.length > 0 && (this.#items.length > 0 || this.#ended)) {
      const { resolve, reject } = this.#readers.shift() as ItemReader;
      if (this.#items.length > 0) {
        resolve({ done: false, value: this.#items.shift() });
        this.#freeCredits();
        this.#reportConsumer();
      } else {
        if (this.#failure) rejectWithCallers(resolve, reject, this.#failure.error);
        else resolve(DONE);
        this.#failure = undefined;
        this.#done = true;
        this.call.signal = undefined;
      }
    }
  }

  #freeCredits(): void {
    const { call } = this;
    this.#freedCredits += call.itemCredits?.shift() ?? 1;
    if (this.#freedCredits < CREDIT_BATCH) return;
    call.group?.credit(call, this.#freedCredits);
    this.#freedCredits = 0;
  }

  #reportConsumer(): void {
    const { call } = this;
    if (call.consumerTimeout !== Infinity)
      return call.group?.noteConsumer(call, this.#readers.length > 0 ? 'waiting' : 'busy');
    // Timer mocks stop `Date.now()` and `performance.now()`, and leave this clock alone.
    const now = process.uptime() * 1000;
    if (now - this.#lastReport < CONSUMER_REPORT_MS) return;
    this.#lastReport = now;
    call.group?.noteConsumer(call, 'busy');
  }
}

/**
 * A registry keeps what it is given alive, and a buffer may lead back to its iterator, as through a
 * request that is the call's input. So it is held weakly: the group holds it while the call runs.
 */
let dropped: FinalizationRegistry<WeakRef<ItemBuffer>> | undefined;

/** What the user holds. Nothing else refers to it, so its collection shows that it was dropped. */
class ItemStream implements AsyncIterableIterator<unknown> {
  readonly #buffer: ItemBuffer;

  constructor(buffer: ItemBuffer) {
    this.#buffer = buffer;
    dropped ??= new FinalizationRegistry((unread) => unread.deref()?.close());
    dropped.register(this, new WeakRef(buffer));
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Result> {
    return this.#buffer.next(this);
  }

  async return(value?: unknown): Promise<Result> {
    this.#buffer.close();
    return { done: true, value: await value };
  }

  async throw(error?: unknown): Promise<never> {
    this.#buffer.close({ error });
    throw error;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#buffer.close();
  }
}

/** From now on the call's items and its end go to the iterator. */
export function streamOf(call: Call): AsyncIterableIterator<unknown> {
  return new ItemStream(new ItemBuffer(call));
}
