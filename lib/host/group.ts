// The host's side of one group of the supervisor: a worker, a pool, or one key of a runtime.

import { deserialize, type Reader, readThrown, readValue, type Writer } from '../codec';
import { WorkerClosedError } from '../errors';
import { guarded } from '../logging';
import { Entry } from '../protocol';
import type { CrashRecord, WorkerEvents, WorkerSnapshot } from '../types/events';
import type { Call } from './call';
import { CallTable } from './call-table';
import { type Crash, errorFor, indexIn, signalName } from './explain';
import type { CrashNotice, Notice, RawSnapshot, Rejection, Status } from './reports';
import type { Station } from './station';

const CRASHES_KEPT = 20;
const MESSAGES_KEPT_PER_CRASH = 1000;
const GONE: Status = {
  state: 'stopped',
  pid: null,
  connected: false,
  needsDrain: false,
  slotsInUse: [],
};

export type Announce = <Name extends keyof WorkerEvents>(
  name: Name,
  ...args: WorkerEvents[Name]
) => void;

interface Task {
  resolve(): void;
  reject(error: unknown): void;
}

export class Group {
  readonly id: number;
  /** Resolves when every process is gone. */
  readonly closed: Promise<void>;
  /** The host has asked it to close. */
  closing = false;
  readonly #station: Station;
  readonly #announce: Announce;
  readonly #calls = new CallTable();
  readonly #tasks = new Map<number, Task>();
  readonly #crashes: CrashRecord[] = [];
  #lastTask = 0;
  #markClosed = (): void => {};
  #remains: { snapshot: RawSnapshot | undefined; stderrTail: string } | undefined;

  constructor(station: Station, id: number, announce: Announce) {
    this.id = id;
    this.#station = station;
    this.#announce = announce;
    this.closed = new Promise((resolve) => (this.#markClosed = resolve));
  }

  /** Returns false if the group takes no more calls. */
  submit(call: Call, writer: Writer): boolean {
    writer.view.setFloat64(0, this.id, true);
    const id = this.#station.submit(writer);
    if (id === 0) return false;
    call.group = this;
    call.id = id;
    this.#calls.add(call);
    return true;
  }

  withdraw(call: Call): void {
    if (this.#calls.get(call.id) !== call) return;
    this.#take(call.id);
    this.#station.native.cancel(this.id, call.id);
    this.#station.updateKeepAlive();
  }

  credit(call: Call, items: number): void {
    if (this.#calls.get(call.id) === call) this.#station.native.credit(this.id, call.id, items);
  }

  /** These two return undefined if the group is closing. */
  start(): Promise<void> | undefined {
    return this.#run((task) => this.#station.native.start(this.id, task));
  }

  renew(forgive: boolean, slot?: number): Promise<void> | undefined {
    return this.#run((task) => this.#station.native.renew(this.id, task, forgive, slot));
  }

  close(drain: boolean): Promise<void> {
    if (!this.#remains && !this.closing) this.#station.countTasks(1);
    this.closing ||= !this.#remains;
    this.#station.native.close(this.id, drain);
    return this.closed;
  }

  status(): Status {
    const json = this.#station.native.status(this.id);
    return json === null ? GONE : (JSON.parse(json) as Status);
  }

  stderrTail(): string {
    return this.#remains?.stderrTail ?? this.#station.native.stderrTail(this.id) ?? '';
  }

  snapshot(): WorkerSnapshot | undefined {
    const json = this.#station.native.snapshot(this.id);
    // After the snapshot, so that the history has every crash that it counts.
    this.#station.catchUp();
    const raw = json === null ? this.#remains?.snapshot : (JSON.parse(json) as RawSnapshot);
    if (!raw) return undefined;
    return {
      name: this.#station.settings.name,
      ...raw,
      pid: raw.pid ?? undefined,
      workers: raw.workers.map((slot) => ({ ...slot, pid: slot.pid ?? undefined })),
      lastCrash: this.#crashes.at(-1),
      crashes: [...this.#crashes],
    };
  }

  /** A record about one call, or an emitted value. */
  receive(kind: Entry, id: number, body: Reader): void {
    if (kind === Entry.Emit) {
      return guarded('message event', () =>
        this.#announce('message', readValue(body, 'emitted value')),
      );
    }
    const isLast = kind === Entry.Returned || kind === Entry.Threw;
    const call = isLast ? this.#take(id) : this.#calls.get(id);
    if (!call) return;
    try {
      if (kind === Entry.Progress) {
        const value = readValue(body, 'progress', call.type);
        guarded('progress callback', () => call.onProgress?.(value));
      } else if (kind === Entry.Threw) {
        const error = readThrown(body, call.type);
        if (call.intercept) call.intercept('error', error);
        else call.settle(false, error);
      } else {
        const value = this.#readResult(call, body);
        if (call.intercept) call.intercept(isLast ? 'result' : 'item', value);
        else if (isLast) call.settle(true, value);
        else call.onItem?.(value);
      }
    } catch (unreadable) {
      call.cancel(unreadable);
    }
  }

  reject(id: number, rejection: Rejection, crashes: ReadonlyMap<number, Crash>): void {
    const call = this.#take(id);
    call?.fail(errorFor(rejection, call, this.#station.settings, crashes));
  }

  notice(notice: Notice, crashes: ReadonlyMap<number, Crash>): void {
    const { settings } = this.#station;
    switch (notice.type) {
      case 'ready':
        return this.#announce('ready', {
          pid: notice.pid ?? undefined,
          ...indexIn(settings, notice.slot),
        });
      case 'exit': {
        const { pid, slot, code, signal, expected } = notice;
        const event = {
          pid: pid ?? undefined,
          ...indexIn(settings, slot),
          code,
          signal: signalName(signal),
          expected,
        };
        return this.#announce('exit', event);
      }
      case 'crash':
        return this.#recordCrash(notice, crashes.get(notice.crash) as Crash);
      case 'failed':
        return this.#announce('failed', this.#crashes.at(-1) as CrashRecord);
      case 'drain':
        return this.#announce('drain');
      case 'taskDone': {
        const task = this.#tasks.get(notice.task);
        if (this.#tasks.delete(notice.task)) this.#station.countTasks(-1);
        if (notice.failure) task?.reject(errorFor(notice.failure, undefined, settings, crashes));
        else task?.resolve();
        return;
      }
      case 'closed':
        return this.end(new WorkerClosedError('Worker closed'), notice.snapshot);
    }
  }

  /** The core is done with the group. Only after a panic is anything left to reject with `error`. */
  end(error: unknown, snapshot?: RawSnapshot): void {
    this.#remains = { snapshot, stderrTail: this.stderrTail() };
    for (const { id } of this.#calls.all()) this.#take(id)?.fail(error);
    for (const task of this.#tasks.values()) task.reject(error);
    this.#station.countTasks(-this.#tasks.size - Number(this.closing));
    this.#tasks.clear();
    this.#station.remove(this);
    this.#markClosed();
  }

  #readResult(call: Call, body: Reader): unknown {
    const { serializer } = this.#station.settings;
    const value = readValue(body, 'result', call.type);
    return serializer ? deserialize(serializer, value, call.type) : value;
  }

  #take(id: number): Call | undefined {
    const call = this.#calls.get(id);
    if (call) {
      this.#calls.remove(call);
      this.#station.pendingCalls--;
    }
    return call;
  }

  #run(begin: (task: number) => boolean): Promise<void> | undefined {
    const task = (this.#lastTask = (this.#lastTask + 1) | 0);
    if (!begin(task)) return undefined;
    this.#station.countTasks(1);
    return new Promise((resolve, reject) => this.#tasks.set(task, { resolve, reject }));
  }

  #recordCrash({ fatal, recentCrashes, calls }: CrashNotice, crash: Crash): void {
    const messages = calls.flatMap(({ call: id, started, retried }) => {
      const call = this.#calls.get(id);
      return call
        ? ({
            type: call.type,
            tag: call.tag,
            started,
            outcome: retried ? 'retried' : 'rejected',
          } as const)
        : [];
    });
    const record: CrashRecord = {
      ...crash,
      action: fatal ? 'fail' : 'restart',
      recentCrashes,
      messages,
    };
    this.#crashes.push({ ...record, messages: messages.slice(0, MESSAGES_KEPT_PER_CRASH) });
    if (this.#crashes.length > CRASHES_KEPT) this.#crashes.shift();
    this.#announce('crash', record);
  }
}
