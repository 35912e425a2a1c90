// One engine of the core and its groups. It collects the core's records and hands them out.

import { setImmediate } from 'node:timers';

import { loadAsyncHooks } from '../builtins';
import { Chime } from '../chime';
import { Reader, Source, type Writer } from '../codec';
import { WorkerError } from '../errors';
import type { NativeHost } from '../native';
import { Entry, PARCEL, RECORD_HEADER_BYTES } from '../protocol';
import { startEngine } from './engine';
import { type Crash, crashFrom, notActive } from './explain';
import { type Announce, Group } from './group';
import type { Launch } from './launch';
import type { Settings } from './options';
import { Output } from './output';
import type { Notice, Rejection, Signal } from './reports';
import { Threads } from './threads';

const INBOX_BYTES = 160 << 10;
/** Keeps `snapshot()` from chasing a worker that never stops emitting. */
const BATCHES_TO_CATCH_UP = 64;

export class Station {
  readonly settings: Settings;
  readonly native: NativeHost;
  readonly output: Output;
  pendingCalls = 0;
  /** Set by `ref()` and `unref()`. */
  keepsHostAlive: boolean | undefined;
  readonly #submit: ReturnType<NativeHost['submitter']>;
  readonly #poll: ReturnType<NativeHost['poller']>;
  readonly #launch: Launch;
  readonly #threads: Threads;
  readonly #groups = new Map<number, Group>();
  readonly #inbox = new Source(Buffer.allocUnsafeSlow(INBOX_BYTES), false);
  readonly #words = new Int32Array(this.#inbox.bytes.buffer);
  readonly #chime = new Chime(
    () => this.native.takeChime(),
    () => this.#wake(),
  );
  /** Events belong to whoever made the handle, not to the call that happened to start this turn. */
  readonly #scope = new (loadAsyncHooks().AsyncResource)('SturdyWorkers');
  /** The crashes that the current batch names. */
  readonly #crashes = new Map<number, Crash>();
  #lastGroup = 0;
  #pendingTasks = 0;
  #referenced = false;
  #scheduled = false;
  #collecting = false;
  #closed = false;

  constructor(settings: Settings) {
    this.settings = settings;
    [this.native, this.#launch] = startEngine(settings, () => {
      this.#wake();
      this.#chime.noteIndirectWakeUp();
    });
    this.#submit = this.native.submitter();
    this.#poll = this.native.poller();
    this.output = new Output(this.native, settings.stdio === 'pipe');
    this.#threads = new Threads(this.native, this.#launch, settings.resourceLimits);
  }

  open(args: string[], announce: Announce, predecessor?: Group): Group {
    if (this.#closed) throw notActive();
    const inScope: Announce = (name, ...rest) =>
      this.#scope.runInAsyncScope(() => announce(name, ...rest));
    const group = new Group(this, ++this.#lastGroup, inScope);
    this.#groups.set(group.id, group);
    this.native.open(group.id, args, predecessor?.id);
    return group;
  }

  remove(group: Group): void {
    this.#groups.delete(group.id);
    this.native.forget(group.id);
  }

  /** Returns the call's id, or 0. Either way the core now expects a poll. */
  submit(writer: Writer): number {
    const id = this.#submit(writer.bytes, writer.length, writer.attachments);
    if (id !== 0) this.pendingCalls++;
    this.#schedule();
    return id;
  }

  /** Starts, renewals and closes keep the host alive whatever `unref()` says: someone awaits them. */
  countTasks(change: number): void {
    this.#pendingTasks += change;
    this.updateKeepAlive();
  }

  updateKeepAlive(): void {
    const wanted = this.#pendingTasks > 0 || (this.keepsHostAlive ?? this.pendingCalls > 0);
    if (wanted !== this.#referenced) this.native.keepAlive((this.#referenced = wanted));
  }

  /** Takes in what the core has to say right now. */
  catchUp(): void {
    if (this.#collecting) return;
    for (let batch = 0; batch < BATCHES_TO_CATCH_UP && this.#collect(false); batch++);
    this.#schedule();
  }

  async closeAll(drain: boolean): Promise<void> {
    this.#closed = true;
    if (!drain) this.output.stopPausing();
    await Promise.all([...this.#groups.values()].map((group) => group.close(drain)));
  }

  dispose(): void {
    this.native.dispose();
    this.#chime.close();
    this.#scope.emitDestroy();
    this.output.end();
  }

  #wake(): void {
    if (!this.#scheduled) this.#turn();
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(this.#turn);
  }

  readonly #turn = (): void => {
    this.#scheduled = false;
    if (this.#collect(true)) this.#schedule();
    else this.updateKeepAlive();
  };

  /** Handles one batch. Returns true if the core wants another poll. */
  #collect(mayWait: boolean): boolean {
    const status = this.#poll(this.#inbox.bytes, mayWait);
    const words = this.#words;
    this.#collecting = true;
    try {
      for (let at = 0; at < (status & ~1);) {
        const word = at >> 2;
        const length = words[word + 3];
        at += RECORD_HEADER_BYTES;
        const body =
          length === PARCEL
            ? Reader.ofParcel(this.native.takeParcel())
            : new Reader(this.#inbox, at, at + length);
        if (length !== PARCEL) at += (length + 3) & ~3;
        this.#deliver(words[word], words[word + 1], this.#groups.get(words[word + 2]), body);
      }
    } finally {
      this.#collecting = false;
      if (this.#crashes.size > 0) this.#crashes.clear();
    }
    return (status & 1) === 1;
  }

  #deliver(kind: Entry, call: number, group: Group | undefined, body: Reader): void {
    switch (kind) {
      case Entry.Stdout:
      case Entry.Stderr:
        return this.output.write(kind === Entry.Stderr, Buffer.from(body.rest()));
      case Entry.Rejected:
        return group?.reject(call, parse<Rejection>(body), this.#crashes);
      case Entry.Notice:
        return group?.notice(parse<Notice>(body), this.#crashes);
      case Entry.Signal:
        return this.#obey(parse<Signal>(body));
      default:
        return group?.receive(kind, call, body);
    }
  }

  #obey(signal: Signal): void {
    switch (signal.type) {
      case 'crashDetails': {
        const crash = crashFrom(signal.crash, signal.ageMicros, this.settings, this.#launch.script);
        return void this.#crashes.set(signal.crash.id, crash);
      }
      case 'startThread':
        return this.#threads.start(signal.generation, signal.address, signal.args);
      case 'killThread':
        return this.#threads.kill(signal.generation);
      case 'panic': {
        const message = `sturdy-workers hit an internal error and ended its workers: ${signal.message}`;
        this.#closed = true;
        this.#threads.killAll();
        for (const group of this.#groups.values())
          group.end(new WorkerError(message, 'ERR_WORKER_INTERNAL'));
      }
    }
  }
}

function parse<T>(body: Reader): T {
  return JSON.parse(body.rest().toString()) as T;
}
