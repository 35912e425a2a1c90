// The host's middleware. It may be asynchronous, yet calls keep their order and their payloads.

import { loadAsyncHooks } from '../builtins';
import { Reader, writeValue, Writer } from '../codec';
import { WorkerClosedError } from '../errors';
import { applyToReply, runSteps, type Step } from '../middleware';
import type { Message } from '../types/messages';
import type { Call } from './call';

let lastTx = 0;

export class Interceptor {
  readonly #steps: Step[];
  readonly #copies: boolean;
  /** Accepted, but not yet with the core. */
  readonly #held = new Set<Call>();
  #lastSubmitted: Promise<void> = Promise.resolve();

  /** `copies` is false with a serializer, which must see the user's own objects. */
  constructor(steps: Step[], copies: boolean) {
    this.#steps = steps;
    this.#copies = copies;
  }

  static newTx(): string {
    return `${process.pid}-${++lastTx}`;
  }

  pass(call: Call, payload: unknown, submit: (message: Message) => void): void {
    const request = { type: call.type, tx: (call.tx = Interceptor.newTx()) };
    call.intercept = loadAsyncHooks().AsyncResource.bind(this.#replyPath(call, request));
    const first = { ...request, payload: this.#copies ? capture(payload) : payload };
    const passing = runSteps(this.#steps, first, 'outgoing');
    const proceed = (message: Message): void => void (call.settled || submit(message));
    if (passing instanceof Promise) passing.catch(() => {});
    else if (this.#held.size === 0) return proceed(passing);
    this.#held.add(call);
    this.#lastSubmitted = this.#lastSubmitted
      .then(() => passing)
      .then(proceed)
      .catch((error: unknown) => call.settle(false, error))
      .finally(() => this.#held.delete(call));
  }

  /** Resolves when every call accepted so far has reached the core. Undefined if all have. */
  backlog(): Promise<void> | undefined {
    return this.#held.size > 0 ? this.#lastSubmitted : undefined;
  }

  rejectHeld(): void {
    for (const call of this.#held) call.settle(false, new WorkerClosedError('Worker closed'));
  }

  #replyPath(call: Call, request: { type: string; tx: string }): NonNullable<Call['intercept']> {
    let previous = Promise.resolve();
    return (kind, payload) => {
      previous = previous.then(async () => {
        if (kind === 'rejection') return call.settle(false, payload);
        if (kind === 'result' && call.onItem) return call.settle(true, undefined);
        const [succeeded, value] = await applyToReply(
          this.#steps,
          request,
          'incoming',
          kind !== 'error',
          payload,
        );
        if (kind !== 'item') call.settle(succeeded, value);
        else if (!succeeded) call.cancel(value);
        else if (!call.settled) call.onItem?.(value);
      });
    };
  }
}

/** A copy, as the worker would get it. A value that cannot be cloned is left for middleware to mend. */
function capture(payload: unknown): unknown {
  try {
    const writer = Writer.take();
    writeValue(writer, payload, Infinity, 'payload');
    return Reader.of(writer.toBuffer()).decode();
  } catch {
    return payload;
  }
}
