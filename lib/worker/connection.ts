// A worker's end of the channel: it takes frames from the core and posts frames to it.

import { AsyncResource } from 'node:async_hooks';

import type { NativeChannel } from '../shared/bridge/addon';
import {
  FrameKind,
  LARGE_BODY,
  ReadStatus,
  RECORD_HEADER_BYTES,
  SMALLEST_LARGE_BODY,
  Turn,
} from '../shared/bridge/protocol';
import { setImmediate } from '../shared/bridge/timers';
import { WakePipe } from '../shared/bridge/wake-pipe';
import type { WorkerSettings } from '../shared/bridge/worker-settings';
import {
  idsOf,
  Reader,
  type Segments,
  Source,
  writeThrown,
  writeValue,
  Writer,
} from '../shared/codec';

const RECORD_BUFFER_BYTES = RECORD_HEADER_BYTES + SMALLEST_LARGE_BODY;
const NEWLINE = 10;
const NOTHING = Buffer.alloc(0);
const SETTLED = Promise.resolve();

export interface Receiver {
  /** Returns true to let promises that have already settled run before the next frame. */
  receive(kind: FrameKind, flags: number, id: number, arg: number, body: Reader): boolean;
}

export class Connection {
  readonly channel: NativeChannel;
  readonly inThread: boolean;
  readonly settings: WorkerSettings;
  readonly workerData: unknown;
  readonly #next: ReturnType<NativeChannel['reader']>;
  readonly #post: ReturnType<NativeChannel['poster']>;
  readonly #recordBuffer = new Source(Buffer.allocUnsafeSlow(RECORD_BUFFER_BYTES), 'reused');
  readonly #words = new Int32Array(this.#recordBuffer.bytes.buffer, 0, 4);
  readonly #wakePipe = new WakePipe(
    () => this.channel.takeWakePipe(),
    () => this.#wake(),
  );
  /** A handler's reply may schedule the next turn, whose calls must not inherit its async context. */
  readonly #scope = new AsyncResource('SturdyWorkers');
  #receiver: Receiver | undefined;
  #awake = false;
  #serves = false;

  constructor(channel: NativeChannel, init: Buffer, inThread: boolean) {
    this.channel = channel;
    this.#next = channel.reader();
    this.#post = channel.poster();
    this.inThread = inThread;
    const dataAt = init.indexOf(NEWLINE) + 1;
    const settings = JSON.parse(init.toString('utf8', 0, dataAt)) as WorkerSettings;
    // JSON has null for Infinity.
    this.settings = { ...settings, shutdownTimeoutMs: settings.shutdownTimeoutMs ?? Infinity };
    this.workerData = dataAt < init.length ? Reader.of(init.subarray(dataAt)).decode() : undefined;
  }

  listen(receiver: Receiver): void {
    this.#receiver = receiver;
    this.#wakeSoon();
  }

  /** From now on the channel keeps the event loop alive. */
  serve(): void {
    this.#serves = true;
    this.channel.keepAlive(true);
  }

  /** Until `serve`, the channel keeps the event loop alive only while the host owes an answer. */
  awaitAnswers(wanted: boolean): void {
    if (!this.#serves) this.channel.keepAlive(wanted);
  }

  wakeIndirectly(): void {
    this.#wake();
    this.#wakePipe.noteIndirectWakeUp();
  }

  post(kind: FrameKind, bytes: Uint8Array = NOTHING, id = 0, segments?: Segments): void {
    if (this.#post(kind, id, bytes, bytes.length, undefined, idsOf(segments))) this.#wakeSoon();
  }

  /** Returns its size. Throws a WorkerMessageError, and sends nothing, if it cannot be sent. */
  postValue(kind: FrameKind, id: number, value: unknown, part: string, type?: string): number {
    const writer = Writer.take();
    writeValue(writer, value, this.settings.maxMessageBytes, part, type);
    return this.postWritten(kind, id, writer);
  }

  postThrown(id: number, thrown: unknown, type: string): void {
    const writer = Writer.take();
    writeThrown(writer, thrown, this.settings.maxMessageBytes, type);
    this.postWritten(FrameKind.Threw, id, writer);
  }

  /** Returns the size of the body. */
  postWritten(kind: FrameKind, id: number, writer: Writer): number {
    writer.seal();
    const { bytes, length, attachments, segments, size } = writer;
    // The core pays for each argument that is passed, even an undefined one.
    const mustRead =
      attachments || segments
        ? this.#post(kind, id, bytes, length, attachments, idsOf(segments))
        : this.#post(kind, id, bytes, length);
    if (mustRead) this.#wakeSoon();
    writer.release();
    return size;
  }

  #wakeSoon(): void {
    if (this.#awake) return;
    this.#awake = true;
    this.#scope.runInAsyncScope(setImmediate, undefined, this.#turn);
  }

  #wake(): void {
    if (this.#awake) return;
    this.#awake = true;
    this.#pump(Turn.New);
  }

  readonly #turn = (): void => this.#pump(Turn.New);
  readonly #resume = (): void => this.#pump(Turn.Same);

  #pump(firstTurn: Turn): void {
    const words = this.#words;
    for (let turn = firstTurn; ; turn = Turn.Same) {
      const status = this.#next(this.#recordBuffer.bytes, turn);
      if (status === ReadStatus.Asleep) {
        this.#awake = false;
        return;
      }
      if (status === ReadStatus.Later) {
        setImmediate(this.#turn);
        return;
      }
      const isLarge = words[3] === LARGE_BODY;
      const body = isLarge
        ? Reader.ofLargeBody(this.channel)
        : new Reader(this.#recordBuffer, RECORD_HEADER_BYTES, RECORD_HEADER_BYTES + words[3]);
      try {
        if (this.#receiver?.receive(words[0] & 0xff, words[0] >> 8, words[1], words[2], body)) {
          void SETTLED.then(this.#resume);
          return;
        }
      } catch (error) {
        // This is an uncaught error, which the script may choose to survive.
        setImmediate(this.#turn);
        throw error;
      } finally {
        if (isLarge) body.giveBack();
      }
    }
  }
}
