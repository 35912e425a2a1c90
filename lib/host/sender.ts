// From `send` and `stream` to the core: options, encoding, middleware and tracing.

import { tracingChannel } from 'node:diagnostics_channel';

import { loadAsyncHooks } from '../builtins';
import { serialize, writeValue, Writer } from '../codec';
import { CallFlag } from '../protocol';
import * as is from '../validate';
import { watchSignal } from './abort';
import { Call } from './call';
import { Interceptor } from './interceptor';
import type { Settings } from './options';
import { ItemStream } from './stream';

/** A call's terms go before its message, as eight doubles (`bindings/host.rs`). The first is its group. */
const TERMS_BYTES = 64;
const LONGEST_TYPE = 1024;

/** Where calls go: a worker's one group, or whichever group a key has at that moment. */
export interface Target {
  /** Throws if no calls are taken any more. */
  assertOpen(): void;
  submit(call: Call, writer: Writer): void;
}

const tracing = tracingChannel<object, object>('sturdy-workers:send');
const { start, end, asyncStart, asyncEnd, error: failure } = tracing;

const sendChecks = {
  timeout: is.positive,
  tag: is.anything,
  signal: is.satisfying<AbortSignal>(
    'an AbortSignal',
    (value) => typeof (value as AbortSignal)?.aborted === 'boolean',
  ),
  priority: is.numberThat('a number', (value) => !Number.isNaN(value)),
  onProgress: is.callable<(value: unknown) => void>(),
};
const affinity = is.satisfying<string | number>('a string or a number', (value) =>
  /^(string|number)$/.test(typeof value),
);
const checkOptions = is.fields(sendChecks, {
  affinity: "It applies to a pool's send() and stream() only.",
});
export const checkPoolOptions = is.fields({ ...sendChecks, affinity });

export class Sender {
  readonly #settings: Settings;
  /** Only with middleware. */
  readonly interceptor: Interceptor | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
    if (settings.middleware.length > 0)
      this.interceptor = new Interceptor(settings.middleware, !settings.serializer);
  }

  /** `slot` pins the call to one worker of a pool. */
  send(
    target: Target,
    type: string,
    payload: unknown,
    options: unknown,
    slot?: number,
  ): Promise<unknown> {
    const traced =
      start.hasSubscribers ||
      end.hasSubscribers ||
      asyncStart.hasSubscribers ||
      asyncEnd.hasSubscribers ||
      failure.hasSubscribers;
    if (!traced) return this.#send(target, type, payload, options, slot);
    const context = {
      workerName: this.#settings.name,
      type,
      payload,
      tag: (options as Partial<Call>)?.tag,
    };
    const send = (): Promise<unknown> => this.#send(target, type, payload, options, slot);
    return tracing.tracePromise(send, context) as unknown as Promise<unknown>;
  }

  stream(
    target: Target,
    type: string,
    payload: unknown,
    options: unknown,
  ): AsyncIterableIterator<unknown> {
    const stream = new ItemStream(type);
    this.#begin(target, stream.call, payload, options, undefined);
    return stream;
  }

  #send(
    target: Target,
    type: string,
    payload: unknown,
    options: unknown,
    slot?: number,
  ): Promise<unknown> {
    return new Promise((resolve, reject) =>
      this.#begin(target, new Call(type, resolve, reject), payload, options, slot),
    );
  }

  #begin(
    target: Target,
    call: Call,
    payload: unknown,
    options: unknown,
    slot: number | undefined,
  ): void {
    try {
      if (typeof call.type !== 'string' || call.type.length > LONGEST_TYPE) {
        throw is.wrong(
          'The message type',
          `a string of at most ${LONGEST_TYPE} characters`,
          call.type,
        );
      }
      if (slot !== undefined) call.route = -slot - 1;
      if (options !== undefined) this.#applyOptions(call, options);
      if (!this.interceptor) return this.#submit(target, call, call.type, payload);
      target.assertOpen();
      this.interceptor.pass(call, payload, (message) =>
        this.#submit(target, call, message.type, message.payload),
      );
    } catch (error) {
      call.settle(false, error);
    }
  }

  #applyOptions(call: Call, given: unknown): void {
    const routable = this.#settings.mode === 'pool' && call.route === 0;
    const options: ReturnType<typeof checkPoolOptions> = (
      routable ? checkPoolOptions : checkOptions
    )(given, 'send options');
    if (options.signal?.aborted) throw options.signal.reason;
    call.timeout = options.timeout ?? 0;
    call.priority = options.priority ?? 0;
    call.tag = options.tag;
    if (options.affinity !== undefined) call.route = hash(String(options.affinity)) + 1;
    if (options.onProgress)
      call.onProgress = loadAsyncHooks().AsyncResource.bind(options.onProgress);
    if (options.signal) watchSignal((call.signal = options.signal), call);
  }

  /** `type` differs from the call's if middleware changed it. */
  #submit(target: Target, call: Call, type: string, payload: unknown): void {
    const { rules, serializer, maxMessageBytes, resendUnstarted } = this.#settings;
    const rule = rules.for(type);
    call.timeout ||= rule.timeout;
    call.maxAttempts = rule.maxAttempts;
    const writer = Writer.take(TERMS_BYTES);
    writer.string(type);
    if (serializer) call.tx ??= Interceptor.newTx();
    if (call.tx !== undefined) writer.string(call.tx);
    const value = serializer
      ? serialize(serializer, { type, payload, tx: call.tx as string })
      : payload;
    writeValue(writer, value, maxMessageBytes, 'payload', type);
    writer.seal();

    const flags =
      (call.onItem ? CallFlag.Stream : 0) |
      (call.onProgress ? CallFlag.WantsProgress : 0) |
      (call.tx === undefined ? 0 : CallFlag.HasTx);
    const { view } = writer;
    view.setFloat64(8, flags, true);
    view.setFloat64(16, call.route, true);
    view.setFloat64(24, call.priority, true);
    view.setFloat64(32, call.timeout, true);
    view.setFloat64(40, rule.maxAttempts, true);
    view.setFloat64(48, rule.retries || resendUnstarted ? 1 : 0, true);
    view.setFloat64(56, -1, true);
    // A getter in the payload may have aborted the call.
    if (!call.settled) target.submit(call, writer);
    writer.release();
  }
}

/** Amends the terms of a written call, so that the core does not retry it. */
export function limitToOneAttempt(writer: Writer, earlierAttempts: number): void {
  writer.view.setFloat64(56, earlierAttempts, true);
}

/** FNV-1a, with the high bits folded in, since the core takes a remainder. */
function hash(text: string): number {
  let value = 0x811c9dc5;
  for (let index = 0; index < text.length; index++)
    value = Math.imul(value ^ text.charCodeAt(index), 0x01000193);
  return (value ^ (value >>> 15)) >>> 0;
}
