// A call's way down, from `send` or `stream`: its options, then any middleware, then encoding, then
// its target. Its answer comes back through `lib/host/calls/answer.ts`.

import { CALL_HEADER_BYTES, CallFlag, RouteKind } from '../../shared/bridge/protocol';
import { refusedAtOnce } from '../../shared/calls/callers';
import { itemsToSend, stop } from '../../shared/calls/items';
import { serialize, writeValue, Writer } from '../../shared/codec';
import * as is from '../../shared/util/validate';
import { Call } from '../calls/call';
import { writeCallHeader } from '../calls/call-header';
import { isDependent } from '../calls/host-shutdown';
import { MapResults, type WaitingMap } from '../calls/map';
import type { MessageTypes } from '../calls/message-types';
import { callOrStream, createProxy } from '../calls/proxy';
import { applyOptions, checkMapOptions } from '../calls/send-options';
import type { ServedNames } from '../calls/served-names';
import { streamOf } from '../calls/stream';
import { isTraced, trace } from '../calls/tracing';
import { notActive } from '../failures/rejections';
import { newParentId } from '../middleware/nested-sends';
import { ReplyMiddleware } from '../middleware/replies';
import { RequestMiddleware, newTx } from '../middleware/requests';
import type { Settings } from '../options/settings';

/**
 * A type is kept for statistics and quoted in errors, so its length is limited. No real name comes
 * near this.
 */
const LONGEST_TYPE = 1024;
const ignore = (): void => {};

/** Where calls go: a worker's one group, or whichever group a key has at that moment. */
export interface Target {
  /** Throws if no calls are taken any more. */
  assertOpen(): void;
  /** For a call that is in middleware. `submit` follows. */
  reserve(call: Call, bytes: number, parent: number | undefined): void;
  submit(call: Call, writer: Writer): void;
  needsDrain(): boolean;
  served(): ServedNames;
  /** For a lease: makes the call its own, or throws if the lease has ended. */
  adopt?(call: Call): void;
}

export class Sender {
  readonly #settings: Settings;
  /** Only with middleware. */
  readonly replies: ReplyMiddleware | undefined;
  readonly #requests: RequestMiddleware | undefined;

  readonly #types: MessageTypes;
  readonly #streamingTypes = new Set<string>();
  readonly #waitingMaps = new Set<WaitingMap>();

  constructor(settings: Settings, types: MessageTypes, keepsHostAlive: () => boolean) {
    this.#types = types;
    this.#settings = settings;
    if (settings.middleware.length === 0) return;
    this.#requests = new RequestMiddleware(settings.middleware, { copies: !settings.serializer });
    this.replies = new ReplyMiddleware(settings, keepsHostAlive);
  }

  /** `slot` pins the call to one worker of a pool. */
  send(
    target: Target,
    type: string,
    payload: unknown,
    options: unknown,
    slot?: number,
  ): Promise<unknown> {
    if (!isTraced()) return this.#send(target, type, payload, options, slot);
    return this.#trace(type, payload, options, () =>
      this.#send(target, type, payload, options, slot),
    );
  }

  stream(
    target: Target,
    type: string,
    payload: unknown,
    options: unknown,
  ): AsyncIterableIterator<unknown> {
    const call = new Call(type, ignore, ignore);
    const iterator = streamOf(call);
    this.#beginStream(target, call, payload, options);
    return iterator;
  }

  proxy(target: Target, options: unknown): object {
    if (options !== undefined) is.record(options, 'proxy options');
    const served = (): ServedNames => target.served();
    return createProxy(this.#settings, served, (type, payload) => {
      const isGenerator = served().generators.has(type);
      const send = (): Promise<unknown> =>
        callOrStream(type, this.#streamingTypes, isGenerator, (call) =>
          this.#beginStream(target, call, payload, options),
        );
      if (!isTraced()) return send();
      // The traced promise is another, which cannot be iterated.
      let own!: Promise<unknown>;
      const traced = this.#trace(type, payload, options, () => (own = send()));
      if (traced !== own) traced.catch(ignore);
      return own;
    });
  }

  map(
    target: Target,
    type: string,
    items: unknown,
    options: unknown = {},
  ): AsyncIterableIterator<unknown> {
    const source = itemsToSend(items, 'The items');
    let checked: ReturnType<typeof checkMapOptions>;
    try {
      checked = checkMapOptions(options, this.#settings);
    } catch (error) {
      void stop(source, undefined);
      throw refusedAtOnce(error);
    }
    const { forCalls, ...settings } = checked;
    return new MapResults(source, {
      ...settings,
      needsDrain: () => target.needsDrain(),
      assertOpen: () => target.assertOpen(),
      waitingMaps: this.#waitingMaps,
      send: (payload, track) => {
        const send = (): Promise<unknown> =>
          new Promise((resolve, reject) => {
            const call = new Call(type, resolve, reject);
            track(call);
            this.#begin(target, call, payload, forCalls, undefined);
          });
        return isTraced() ? this.#trace(type, payload, forCalls, send) : send();
      },
    });
  }

  /** The handle takes no more calls. */
  close(): void {
    for (const map of this.#waitingMaps) map.fail(notActive());
  }

  noteDrain(): void {
    for (const map of this.#waitingMaps) map.wake();
  }

  #trace(
    type: string,
    payload: unknown,
    options: unknown,
    send: () => Promise<unknown>,
  ): Promise<unknown> {
    const tag = (options as Partial<Call> | undefined)?.tag;
    return trace(send, { workerName: this.#settings.name, type, payload, tag });
  }

  #beginStream(target: Target, call: Call, payload: unknown, options: unknown): void {
    call.consumerTimeout = this.#settings.consumerTimeout;
    this.#begin(target, call, payload, options, undefined);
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
      if (slot !== undefined) {
        call.routeKind = RouteKind.Slot;
        call.routeValue = slot;
      }
      if (target.adopt) call.routeKind = RouteKind.Lease;
      if (options !== undefined) applyOptions(call, options, this.#settings);
      target.adopt?.(call);
      if (isDependent() && !target.adopt) call.passesFullQueue = true;
      call.typeIndex = this.#types.indexOf(call.type);
      if (this.#requests) this.#passMiddleware(this.#requests, target, call, payload);
      else this.#submit(target, call, call.type, payload);
    } catch (error) {
      call.cancel(refusedAtOnce(error));
    }
  }

  #passMiddleware(requests: RequestMiddleware, target: Target, call: Call, payload: unknown): void {
    call.tx = newTx();
    call.timeout = call.ownTimeout ?? this.#settings.rules.for(call.type).timeout;
    this.replies?.attach(call);
    requests.pass(call, payload, {
      assertOpen: () => target.assertOpen(),
      reserve: (bytes, parent) => target.reserve(call, bytes, parent),
      submit: (message) => {
        call.meta = message.meta;
        this.#submit(target, call, message.type, message.payload);
      },
    });
  }

  /** `type` differs from the call's if middleware changed it. */
  #submit(target: Target, call: Call, type: string, payload: unknown): void {
    const { rules, serializer, maxMessageBytes, resendUnstarted } = this.#settings;
    const rule = rules.for(type);
    call.timeout = call.ownTimeout ?? rule.timeout;
    call.maxAttempts = call.lease ? 1 : rule.maxAttempts;
    call.resendUnstarted = rule.retries || resendUnstarted;
    const writer = Writer.take(CALL_HEADER_BYTES);
    writer.string(type);
    if (serializer) call.tx ??= newTx();
    if (call.tx !== undefined) writer.string(call.tx);
    if (call.meta !== undefined) writeValue(writer, call.meta, maxMessageBytes, 'meta', type);
    const value = serialize(serializer, payload, 'request', type, call.tx);
    writeValue(writer, value, maxMessageBytes, 'payload', type);
    writer.seal();

    const flags = flagsOf(call);
    if (call.passesFullQueue && !call.group && !call.settled) {
      target.assertOpen();
      target.reserve(call, writer.size, newParentId());
    }
    writeCallHeader(writer.view, call, flags);
    // A getter in the payload may have aborted the call.
    if (!call.settled) target.submit(call, writer);
    writer.release();
  }
}

function flagsOf(call: Call): number {
  let flags = 0;
  if (call.onItem) flags |= CallFlag.Stream;
  if (call.onStreaming) flags |= CallFlag.MayStream;
  if (call.onProgress) flags |= CallFlag.WantsProgress;
  if (call.meta !== undefined) flags |= CallFlag.HasMeta;
  if (call.tx !== undefined) flags |= CallFlag.HasTx;
  if (call.input) flags |= CallFlag.HasInput;
  if (call.input?.repeats) flags |= CallFlag.RepeatsInput;
  return flags;
}
