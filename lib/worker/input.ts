// `context.input`: the chunks that have come from the host, until the handler takes them.

import { InputPart } from '../bridge/protocol';
import { deserialize, type Reader, readThrown, readValue } from '../codec';
import { DONE } from '../shared/items';
import type { Serializer } from '../shared/serializer';

type Result = IteratorResult<unknown>;

export class Input implements AsyncIterableIterator<unknown> {
  /** Tells the host that reading has begun, or that a chunk was taken. */
  readonly #want: () => void;
  readonly #chunks: unknown[] = [];
  readonly #readers: { resolve(result: Result): void; reject(error: unknown): void }[] = [];
  #begun = false;
  #ended = false;
  /** Thrown once, after the chunks that came before it. */
  #failure: { error: unknown } | undefined;

  constructor(want: () => void) {
    this.#want = want;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Result> {
    if (!this.#begun && !this.#ended) this.#want();
    this.#begun = true;
    return new Promise((resolve, reject) => {
      this.#readers.push({ resolve, reject });
      this.#serve();
    });
  }

  async return(): Promise<Result> {
    this.#chunks.length = 0;
    this.#failure = undefined;
    this.#end(undefined);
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
    if (input.#ended) return;
    if (part === InputPart.End) return input.#end(undefined);
    try {
      if (part === InputPart.Error) throw readThrown(body, type);
      const value = readValue(body, 'input chunk', type);
      input.#chunks.push(deserialize(serializer, value, type));
      input.#serve();
    } catch (error) {
      input.#end({ error });
    }
  }

  /** What has not been read must not pass for the end of the input. */
  static cutOff(input: Input, reason: unknown): void {
    if (input.#ended && input.#chunks.length === 0) return;
    input.#chunks.length = 0;
    input.#end({ error: reason });
  }

  /**
   * For the end of the call, after which a read never settles. Node's streams read ahead, so one
   * that the handler has left behind is still reading. It would take an end for the whole input,
   * and raise an error as an uncaught exception, which ends the worker.
   */
  static abandon(input: Input): void {
    if (input.#ended && input.#chunks.length === 0 && !input.#failure) return;
    input.#chunks.length = 0;
    input.#failure = undefined;
    input.#ended = false;
  }

  #end(failure: { error: unknown } | undefined): void {
    this.#ended = true;
    this.#failure = failure;
    this.#serve();
  }

  #serve(): void {
    while (this.#readers.length > 0 && (this.#chunks.length > 0 || this.#ended)) {
      const reader = this.#readers.shift();
      if (this.#chunks.length > 0) {
        reader?.resolve({ done: false, value: this.#chunks.shift() });
        if (!this.#ended) this.#want();
      } else if (this.#failure) {
        reader?.reject(this.#failure.error);
        this.#failure = undefined;
      } else {
        reader?.resolve(DONE);
      }
    }
  }
}
