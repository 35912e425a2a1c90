// The host's middleware, on the way out. A call that it holds up has a place reserved in the core,
// which keeps the order, counts it as queued, and rejects it on a timeout or a close.

import { refusedLater } from '../../shared/calls/callers';
import { makeMessage, runSteps, type Step } from '../../shared/calls/middleware-steps';
import { Reader, writeValue, Writer } from '../../shared/codec';
import type { Message } from '../../shared/types/messages';
import type { Call } from '../calls/call';
import { MiddlewareRun, newParentId } from './nested-sends';

/** Where a call goes once its middleware is done. */
export interface Onward {
  assertOpen(): void;
  /** `parent` names the call whose middleware sent this one. */
  reserve(bytes: number, parent: number | undefined): void;
  submit(message: Message): void;
}

let lastTx = 0;

export const newTx = (): string => `${process.pid}-${++lastTx}`;

export class RequestMiddleware {
  readonly #steps: Step[];
  readonly #copies: boolean;
  /** While any call is in middleware, later ones must line up behind it. */
  #passing = 0;

  /** `copies` is false with a serializer, which must see the user's own objects. */
  constructor(steps: Step[], { copies }: { copies: boolean }) {
    this.#steps = steps;
    this.#copies = copies;
  }

  pass(call: Call, payload: unknown, onward: Onward): void {
    let parent = MiddlewareRun.currentId();
    if (parent === undefined) onward.assertOpen();
    if (call.passesFullQueue) parent ??= newParentId();
    const encoded = this.#copies ? tryToEncode(payload) : undefined;
    // The middleware gets a copy, as the worker would. What cannot be copied is left for it to mend.
    const copy = encoded ? Reader.of(encoded).decode() : payload;
    const first = makeMessage(call.type, copy, call.tx as string, copyOf(call.meta));
    if (call.settled) return;

    const run = new MiddlewareRun();
    this.#passing++;
    const end = (): void => {
      if (run.end()) this.#passing--;
    };
    call.leaveMiddleware = end;
    const outcome = run.enter(() => runSteps(this.#steps, first, 'outgoing'));
    const proceed = (message: Message): void => {
      end();
      if (!call.settled) onward.submit(message);
    };
    const isAsync = outcome instanceof Promise;
    if (isAsync) outcome.then(proceed).catch((error: unknown) => call.cancel(refusedLater(error)));
    if (call.settled) return;
    const needsPlace = isAsync || parent !== undefined || this.#passing > 1;
    if (needsPlace) {
      // With a serializer nothing was encoded above, but a call that waits must count by its size.
      const bytes = isAsync && !this.#copies ? tryToEncode(payload) : encoded;
      onward.reserve(bytes?.length ?? 0, parent);
    }
    if (!isAsync) proceed(outcome);
  }
}

function copyOf(meta: unknown): unknown {
  const encoded = meta === undefined ? undefined : tryToEncode(meta);
  return encoded ? Reader.of(encoded).decode() : meta;
}

function tryToEncode(payload: unknown): Buffer | undefined {
  try {
    const writer = Writer.take();
    writeValue(writer, payload, Infinity, 'payload');
    return writer.toBuffer();
  } catch {
    return undefined;
  }
}
