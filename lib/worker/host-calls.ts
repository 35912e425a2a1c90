// A worker's calls to the functions that its host exposes.

import { WorkerClosedError } from '../shared/api/errors';
import { FrameKind, MOST_HOST_CALLS } from '../shared/bridge/protocol';
import { fromWorker, refusedAtOnce, rejectWithCallers } from '../shared/calls/callers';
import {
  deserialize,
  type Reader,
  readThrown,
  readValue,
  serialize,
  writeValue,
  Writer,
  type Segments,
} from '../shared/codec';
import { Fifo } from '../shared/util/fifo';
import { functionProxy } from '../shared/util/function-proxy';
import type { Serializer } from '../shared/util/serializer';
import type { ServerState } from './running-call';

/**
 * The host keeps the arguments of each call until it answers, so a worker could fill the host's
 * memory. Further calls wait in the worker once this much is unanswered; the last one may go beyond
 * it.
 */
const MOST_UNANSWERED_BYTES = 64 << 20;

interface HostCall {
  name: string;
  bytes: number;
  /** A call made while the script loads has none yet. */
  serializer: Serializer | undefined;
  resolve(this: void, value: unknown): void;
  reject(this: void, error: unknown): void;
}

export class HostCalls {
  readonly proxy = functionProxy(
    (name) =>
      (...args: unknown[]) =>
        this.#call(name, args),
  );
  readonly #state: ServerState;
  readonly #unanswered = new Map<number, HostCall>();
  /** Those beyond the limits, as they were when they were made. */
  readonly #waiting = new Fifo<{ call: HostCall; bytes: Buffer; segments?: Segments }>();
  #unansweredBytes = 0;
  #lastNumber = 0;
  #hostIsGone = false;

  constructor(state: ServerState) {
    this.#state = state;
  }

  receive(kind: FrameKind, number: number, body: Reader): void {
    const call = this.#unanswered.get(number);
    if (!call) return;
    this.#unanswered.delete(number);
    this.#unansweredBytes -= call.bytes;
    try {
      if (kind === FrameKind.HostThrew) throw readThrown(body, call.name);
      const value = readValue(body, 'result', call.name);
      call.resolve(deserialize(call.serializer, value, call.name));
    } catch (error) {
      rejectWithCallers(call.resolve, call.reject, fromWorker(error));
    }
    this.#sendWaiting();
    if (this.#unanswered.size === 0) this.#state.connection.awaitAnswers(false);
  }

  hostGone(): void {
    this.#hostIsGone = true;
    const calls = [...this.#unanswered.values()];
    this.#unanswered.clear();
    while (this.#waiting.size > 0) calls.push(this.#waiting.shift().call);
    for (const call of calls) call.reject(hostGone(call.name));
  }

  #call(name: string, args: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      try {
        if (this.#hostIsGone) throw hostGone(name);
        const { connection, serializer } = this.#state;
        const value = serialize(serializer, args, 'request', name, 'host');
        const writer = Writer.take();
        writer.string(name);
        writer.byte(serializer ? 1 : 0);
        writeValue(writer, value, connection.settings.maxMessageBytes, 'arguments', name);
        const call = {
          name,
          bytes: writer.size,
          serializer,
          resolve,
          reject,
        };
        if (this.#waiting.size > 0 || !this.#hasRoom())
          this.#waiting.push({ call, segments: writer.segments, bytes: writer.toBuffer() });
        else connection.postWritten(FrameKind.HostCall, this.#add(call), writer);
      } catch (error) {
        reject(refusedAtOnce(error));
      }
    });
  }

  #sendWaiting(): void {
    while (this.#waiting.size > 0 && this.#hasRoom()) {
      const { call, bytes, segments } = this.#waiting.shift();
      this.#state.connection.post(FrameKind.HostCall, bytes, this.#add(call), segments);
    }
  }

  #hasRoom(): boolean {
    return this.#unanswered.size < MOST_HOST_CALLS && this.#unansweredBytes < MOST_UNANSWERED_BYTES;
  }

  #add(call: HostCall): number {
    do this.#lastNumber = (this.#lastNumber + 1) & 0x3fffffff;
    while (this.#unanswered.has(this.#lastNumber));
    this.#unanswered.set(this.#lastNumber, call);
    this.#unansweredBytes += call.bytes;
    this.#state.connection.awaitAnswers(true);
    return this.#lastNumber;
  }
}

const hostGone = (name: string): Error =>
  new WorkerClosedError(`The host has ended, so it cannot answer '${name}'`);
