import { STREAM_WINDOW } from '../protocol';
import { Call } from './call';

const CREDIT_BATCH = STREAM_WINDOW / 2;
const DONE = { done: true, value: undefined } as const;

/** The consumer's end of a stream. The worker may send an item for each that was taken here. */
export class ItemStream implements AsyncIterableIterator<unknown> {
  readonly call: Call;
  readonly #items: unknown[] = [];
  readonly #waiting: ((result: IteratorResult<unknown> | Promise<never>) => void)[] = [];
  #taken = 0;
  #ended = false;
  /** Thrown once, after the items that came before it. */
  #failure: { error: unknown } | undefined;

  constructor(type: string) {
    this.call = new Call(
      type,
      () => this.#end(undefined),
      (error) => this.#end({ error }),
    );
    this.call.onItem = (item) => {
      this.#items.push(item);
      this.#serve();
    };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<unknown>> {
    return new Promise((resolve) => {
      this.#waiting.push(resolve);
      this.#serve();
    });
  }

  async return(): Promise<IteratorResult<unknown>> {
    this.#items.length = 0;
    this.#end(undefined);
    this.#failure = undefined;
    this.call.cancel(undefined);
    return DONE;
  }

  #end(failure: { error: unknown } | undefined): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#failure = failure;
    if (this.call.signal?.aborted) this.#items.length = 0;
    this.#serve();
  }

  #serve(): void {
    while (this.#waiting.length > 0 && (this.#items.length > 0 || this.#ended)) {
      const resolve = this.#waiting.shift();
      if (this.#items.length > 0) {
        resolve?.({ done: false, value: this.#items.shift() });
        if (++this.#taken % CREDIT_BATCH === 0) this.call.group?.credit(this.call, CREDIT_BATCH);
      } else {
        resolve?.(this.#failure ? Promise.reject(this.#failure.error) : DONE);
        this.#failure = undefined;
      }
    }
  }
}
