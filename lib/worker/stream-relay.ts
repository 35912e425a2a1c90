// Pulls items from a streaming handler, no faster than the consumer takes them.

import { WorkerMessageError } from '../shared/api/errors';
import { creditsFor } from '../shared/bridge/credits';
import { STREAM_WINDOW } from '../shared/bridge/protocol';
import { setImmediate } from '../shared/bridge/timers';
import { itemsOf, stop } from '../shared/calls/items';

/** What a relay needs of its call. */
export interface StreamingCall {
  readonly type: string;
  readonly signal: AbortSignal;
  readonly aborted: boolean;
  readonly input: object | undefined;
  /** What the consumer threw into the stream. */
  readonly thrownIn: { error: unknown } | undefined;
  unlessAborted<T>(promise: T | PromiseLike<T>): Promise<T>;
  /** A generator's code runs only when it is asked for an item, so that is done as its handler. */
  asHandler<T>(run: () => T): T;
  /** Resolves to the size of what was sent. */
  sendItem(item: unknown): Promise<number>;
}

export class StreamRelay {
  #credits = STREAM_WINDOW;
  #onCredit: (() => void) | undefined;

  grant(items: number): void {
    this.#credits += items;
    this.#onCredit?.();
  }

  /** `returned` is what the handler returned. Settles when the stream has ended. */
  async run(call: StreamingCall, returned: unknown): Promise<void> {
    const items = itemsOf(await returned);
    if (!items) throw wrongMethod(call.type, 'does not stream', 'send');
    const next = (): ReturnType<typeof items.next> => items.next();
    let failedItself = false;
    try {
      while (!call.aborted) {
        failedItself = true;
        const step = await call.unlessAborted(call.asHandler(next));
        failedItself = false;
        if (step.done) return;
        const bytes = await call.sendItem(step.value);
        this.#credits -= creditsFor(bytes);
        // The generator is not resumed until the consumer has room for what it would yield.
        while (this.#credits <= 0)
          await call.unlessAborted(new Promise<void>((resume) => (this.#onCredit = resume)));
      }
      throw call.signal.reason;
    } catch (error) {
      // An abort fails the input, and a Node stream over it takes some ticks to raise that. Stopping
      // the generator sooner would remove its listeners, and an unheard 'error' ends the worker.
      if (call.aborted && call.input) await new Promise<void>((resume) => setImmediate(resume));
      if (call.aborted || !failedItself) await call.asHandler(() => stop(items, call.thrownIn));
      throw error;
    }
  }
}

export function wrongMethod(type: string, does: string, method: string): Error {
  return new WorkerMessageError(`The handler for '${type}' ${does}; call it with ${method}()`);
}
