// `context.input`: the chunks that have come from the host, until the handler takes them.

import { InputPart } from '../shared/bridge/protocol';
import { DONE } from '../shared/calls/items';
import { IteratorQueue } from '../shared/calls/iterator-queue';
import { deserialize, type Reader, readThrown, readValue } from '../shared/codec';
import type { Serializer } from '../shared/util/serializer';
import { unhandled } from '../shared/util/unhandled';

type Result = IteratorResult<unknown>;

export class Input implements AsyncIterableIterator<unknown> {
  /** Tells the host that reading has begun, or that a chunk was taken. */
  readonly #want: () => void;
  readonly #queue = new IteratorQueue({
    onItemTaken: () => {
      if (!this.#queue.hasEnded) this.#want();
    },
  });
  #begun = false;

  constructor(want: () => void) {
    this.#want = want;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Result> {
    if (!this.#begun && !this.#queue.hasEnded) this.#want();
    this.#begun = true;
    return new Promise((resolve, reject) => this.#queue.addReader({ resolve, reject }));
  }

  async return(): Promise<Result> {
    this.#queue.cutOff();
    return DONE;
  }

  /** Static, like `cutOff`, so that a handler does not see it. */
  static receive(
    input: Input,
    part: InputPart,
    body: Reader,
    type: string,
    serializer?: Serializer,
  ): void {
    const queue = input.#queue;
    if (queue.hasEnded) return;
    try {
      switch (part) {
        case InputPart.Chunk:
          return queue.addItem(deserialize(serializer, readValue(body, 'input chunk', type), type));
        case InputPart.End:
          return queue.end();
        case InputPart.Error:
          return queue.end({ error: readThrown(body, type) });
        default:
          return unhandled(part);
      }
    } catch (error) {
      queue.end({ error });
    }
  }

  /** What has not been read must not pass for the end of the input. */
  static cutOff(input: Input, reason: unknown): void {
    if (!input.#hasNoMoreChunks()) input.#queue.cutOff({ error: reason });
  }

  /**
   * For the end of the call, after which a read never settles. Node's streams read ahead, so one
   * that the handler has left behind is still reading. It would take an end for the whole input,
   * and raise an error as an uncaught exception, which ends the worker.
   */
  static abandon(input: Input): void {
    const wasReadWhole = input.#hasNoMoreChunks() && !input.#queue.failure;
    if (!wasReadWhole) input.#queue.reset();
  }

  #hasNoMoreChunks(): boolean {
    return this.#queue.hasEnded && !this.#queue.hasItems;
  }
}
