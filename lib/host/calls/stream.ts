// The consumer's end of a stream.

import { STREAM_WINDOW } from '../../shared/bridge/protocol';
import { type Failure, IteratorQueue } from '../../shared/calls/iterator-queue';
import type { Call } from './call';

/**
 * Each return of credits is a frame, so they go back in batches. With half a window in each, the
 * handler can use the other half meanwhile.
 */
const CREDIT_BATCH = STREAM_WINDOW / 2;
/**
 * Without a consumer timeout, the core only needs to know that the consumer is alive. Ten reports a
 * second say that, and spare a fast stream a report for each item.
 */
const CONSUMER_REPORT_MS = 100;

type Result = IteratorResult<unknown>;

/** Items between their arrival and the consumer. The worker may send one for each that was taken. */
class ItemBuffer {
  readonly call: Call;
  readonly #queue = new IteratorQueue({
    onItemTaken: () => {
      this.#freeCredits();
      this.#reportConsumer();
    },
    onEndTaken: () => {
      this.call.signal = undefined;
    },
  });
  /** The credits of the items that were taken, until they are given back. */
  #freedCredits = 0;
  #lastReport = 0;
  /** The consumer has left, so it must not hear of the rejection that its leaving causes. */
  #isClosed = false;

  constructor(call: Call) {
    this.call = call;
    call.redirect(
      () => this.#end(undefined),
      (error) => this.#end({ error }),
    );
    call.itemCredits = [];
    call.onItem = (item) => this.#queue.addItem(item);
    if (call.consumerTimeout !== Infinity) call.group?.noteConsumer(call, 'busy');
  }

  next(iterator: object): Promise<Result> {
    return new Promise((resolve, reject) => {
      // The signal may have been aborted since the call ended.
      if (this.#queue.hasEnded) this.#endQueue(this.#queue.failure);
      this.#queue.addReader({ resolve, reject, iterator });
      if (this.#queue.hasReaders) this.#reportConsumer();
    });
  }

  /** Ends the stream for the consumer. `thrown` is passed to the handler's iterator. */
  close(thrown?: Failure): void {
    this.#isClosed = true;
    this.call.cancel(undefined, thrown);
    this.call.signal = undefined;
    this.#queue.cutOff();
  }

  #end(failure: Failure | undefined): void {
    if (this.#isClosed) return;
    const { rejection } = this.call;
    const consumerTimedOut = rejection?.type === 'timedOut' && rejection.stage === 'consumer';
    if (consumerTimedOut) this.#queue.cutOff(failure);
    else this.#endQueue(failure);
  }

  /**
   * The call stops watching its signal when the handler ends, which may be long before the consumer
   * has taken the last item. So the signal is checked here, and an abort replaces what is left.
   */
  #endQueue(failure: Failure | undefined): void {
    const { signal } = this.call;
    const failsNext = failure !== undefined && !this.#queue.hasItems;
    if (signal?.aborted && !failsNext) this.#queue.cutOff({ error: signal.reason });
    else this.#queue.end(failure);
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
      return call.group?.noteConsumer(call, this.#queue.hasReaders ? 'waiting' : 'busy');
    // Timer mocks stop `Date.now()` and `performance.now()`, and leave this clock alone.
    const now = process.uptime() * 1000;
    if (now - this.#lastReport < CONSUMER_REPORT_MS) return;
    this.#lastReport = now;
    call.group?.noteConsumer(call, 'busy');
  }
}

/**
 * A registry keeps what it is given alive, and a buffer may lead back to its iterator, as through a
 * request that is the call's input. So the registry gets a weak reference. The group keeps the
 * buffer alive while the call runs.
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
