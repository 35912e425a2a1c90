// A worker's end of the channel: it takes frames from the core and posts frames to it.

import { setImmediate } from 'node:timers';

import { Chime } from '../chime';
import { Reader, Source, writeThrown, writeValue, Writer } from '../codec';
import type { NativeChannel } from '../native';
import { Frame, PARCEL, RECORD_HEADER_BYTES, type WorkerSettings } from '../protocol';

const enum Status {
  Asleep = 0,
  Later = 1,
}

const INBOX_BYTES = RECORD_HEADER_BYTES + (32 << 10);
const NOTHING = Buffer.alloc(0);
const SETTLED = Promise.resolve();

export interface Receiver {
  /** Returns true to let promises that have already settled run before the next frame. */
  receive(kind: Frame, flags: number, id: number, arg: number, body: Reader): boolean;
}

export class Connection {
  readonly channel: NativeChannel;
  readonly inThread: boolean;
  readonly settings: WorkerSettings;
  readonly workerData: unknown;
  readonly #next: ReturnType<NativeChannel['reader']>;
  readonly #post: ReturnType<NativeChannel['poster']>;
  readonly #inbox = new Source(Buffer.allocUnsafeSlow(INBOX_BYTES), false);
  readonly #words = new Int32Array(this.#inbox.bytes.buffer, 0, 4);
  readonly #chime = new Chime(
    () => this.channel.takeChime(),
    () => this.#wake(),
  );
  #receiver: Receiver | undefined;
  #awake = false;

  constructor(channel: NativeChannel, init: Buffer, inThread: boolean) {
    const reader = Reader.of(init);
    this.channel = channel;
    this.#next = channel.reader();
    this.#post = channel.poster();
    this.inThread = inThread;
    this.settings = reader.decode() as WorkerSettings;
    this.workerData = reader.decode();
  }

  listen(receiver: Receiver): void {
    this.#receiver = receiver;
    this.#awake = true;
    setImmediate(this.#turn);
  }

  wakeIndirectly(): void {
    this.#wake();
    this.#chime.noteIndirectWakeUp();
  }

  post(kind: Frame, bytes: Uint8Array = NOTHING): void {
    this.#post(kind, 0, bytes, bytes.length, undefined);
  }

  /** Throws a WorkerMessageError, and sends nothing, if the value cannot be sent. */
  postValue(kind: Frame, id: number, value: unknown, part: string, type?: string): void {
    const writer = Writer.take();
    writeValue(writer, value, this.settings.maxMessageBytes, part, type);
    this.#postWritten(kind, id, writer);
  }

  postThrown(id: number, thrown: unknown, type: string): void {
    const writer = Writer.take();
    writeThrown(writer, thrown, this.settings.maxMessageBytes, type);
    this.#postWritten(Frame.Threw, id, writer);
  }

  #postWritten(kind: Frame, id: number, writer: Writer): void {
    writer.seal();
    this.#post(kind, id, writer.bytes, writer.length, writer.attachments);
    writer.release();
  }

  #wake(): void {
    if (this.#awake) return;
    this.#awake = true;
    this.#pump(true);
  }

  readonly #turn = (): void => this.#pump(true);
  readonly #resume = (): void => this.#pump(false);

  #pump(newTurn: boolean): void {
    const words = this.#words;
    for (let first = newTurn; ; first = false) {
      const status: Status = this.#next(this.#inbox.bytes, first);
      if (status === Status.Asleep) {
        this.#awake = false;
        return;
      }
      if (status === Status.Later) return void setImmediate(this.#turn);
      const body =
        words[3] === PARCEL
          ? Reader.ofParcel(this.channel.takeParcel())
          : new Reader(this.#inbox, RECORD_HEADER_BYTES, RECORD_HEADER_BYTES + words[3]);
      if (this.#receiver?.receive(words[0] & 0xff, words[0] >> 8, words[1], words[2], body)) {
        return void SETTLED.then(this.#resume);
      }
    }
  }
}
