// The host's side of one group of the supervisor: a worker, a pool, or one key of a runtime.

import type { NativeEngine } from '../bridge/addon';
import { writeGroup } from '../bridge/call-header';
import { type InputPart, type InputStatus, NO_CALL, RecordKind } from '../bridge/protocol';
import type { GroupRecord, RawSnapshot, Rejection, Status, Transport } from '../bridge/records';
import type { CloseMode } from '../bridge/settings';
import { answer } from '../calls/answer';
import type { Call, CallGroup } from '../calls/call';
import { CallTable } from '../calls/call-table';
import type { GiveInput } from '../calls/input';
import type { MessageTypes } from '../calls/message-types';
import { type Reader, readValue, writeThrown, Writer } from '../codec';
import { aboutWorker, rejectWithCallers } from '../failures/callers';
import { indexIn, sampleFrom, signalName } from '../failures/crash';
import type { Crash, Crashes } from '../failures/describe';
import { stackText } from '../failures/place';
import { errorFor } from '../failures/rejections';
import type { Exposed } from '../options/expose';
import type { Settings } from '../options/settings';
import { WorkerClosedError } from '../shared/errors';
import { guarded } from '../shared/logging';
import type { CrashRecord, StackSample, WorkerEvents, WorkerSnapshot } from '../types/events';
import { CrashLog } from './crash-log';
import { ExposedFunctions } from './exposed-functions';
import type { KeepAlive } from './keep-alive';
import type { RecordPoller } from './record-poller';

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

/** What a group needs of the engine that it is part of. */
export interface GroupEngine {
  readonly settings: Settings;
  readonly native: NativeEngine;
  readonly keepAlive: KeepAlive;
  readonly types: MessageTypes;
  readonly records: Pick<RecordPoller, 'catchUp' | 'beforeNextTurn'>;
  /** Returns the call's id, or `NO_CALL` if the group takes no more calls. */
  submit(writer: Writer): number;
  giveInput(
    group: number,
    call: number,
    attempt: number,
    part: InputPart,
    writer: Writer,
  ): InputStatus;
  answerHostCall(group: number, id: number, threw: boolean, writer: Writer): number | null;
  remove(group: number): void;
}

interface Task {
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

export class GroupClient implements CallGroup {
  readonly id: number;
  /** Resolves when every process is gone. */
  readonly closed: Promise<void>;
  readonly exposed: ExposedFunctions;
  /** The host has asked it to close. */
  #closing = false;
  readonly #engine: GroupEngine;
  readonly #announce: Announce;
  readonly #calls = new CallTable();
  readonly #tasks = new Map<number, Task>();
  readonly #crashLog = new CrashLog();
  #lastTask = 0;
  #markClosed = (): void => {};
  #finalState:
    { snapshot: RawSnapshot | undefined; stderrTail: string; transport: Transport } | undefined;

  constructor(engine: GroupEngine, id: number, announce: Announce, exposed: Exposed | undefined) {
    this.id = id;
    this.exposed = new ExposedFunctions(exposed, engine.settings, {
      answer: (call, threw, writer) => engine.answerHostCall(id, call, threw, writer),
      callerOf: (call) => engine.native.callerOf(id, call),
    });
    this.#engine = engine;
    this.#announce = announce;
    this.closed = new Promise((resolve) => (this.#markClosed = resolve));
  }

  /** Returns false if the group takes no more calls. */
  submit(call: Call, writer: Writer): boolean {
    writeGroup(writer.view, this.id);
    const id = this.#engine.submit(writer);
    return call.group === this || this.#add(call, id);
  }

  /** Holds a place for a call that is in middleware. Returns false as `submit` does. */
  reserve(call: Call, bytes: number, parent: number | undefined): boolean {
    const added = this.#add(
      call,
      this.#engine.native.reserve(this.id, call.typeIndex, bytes, call.timeout, parent) ?? NO_CALL,
    );
    this.#engine.keepAlive.update();
    return added;
  }

  withdraw(call: Call, thrown: { error: unknown } | undefined): void {
    if (this.#calls.get(call.id) !== call) return;
    this.#take(call.id);
    this.#engine.native.cancel(this.id, call.id, thrown && encodeThrown(thrown.error));
    this.#engine.keepAlive.update();
  }

  noteConsumer(call: Call, consumer: 'waiting' | 'busy'): void {
    if (this.#calls.get(call.id) !== call) return;
    if (consumer === 'waiting') this.#engine.native.noteConsumerWaiting(this.id, call.id);
    else this.#engine.native.noteConsumerBusy(this.id, call.id);
  }

  get needsDrain(): boolean {
    return this.#engine.native.needsDrain(this.id);
  }

  credit(call: Call, items: number): void {
    if (this.#calls.get(call.id) === call) this.#engine.native.credit(this.id, call.id, items);
  }

  /** For a task that the launcher has begun. */
  adoptTask(task: number): Promise<void> {
    this.#lastTask = task;
    return this.#outcomeOf(task);
  }

  /** Undefined if the group is closing. */
  start(): Promise<void> | undefined {
    return this.#run((task) => this.#engine.native.start(this.id, task));
  }

  /** Undefined if the group is closing. Unlike a reload, a restart forgets the crashes so far. */
  replaceWorkers(how: 'reload' | 'restart', slot?: number): Promise<void> | undefined {
    const { native } = this.#engine;
    return this.#run((task) =>
      how === 'reload' ? native.reload(this.id, task) : native.restart(this.id, task, slot),
    );
  }

  async stacks(): Promise<StackSample[]> {
    return (
      (await this.#run<StackSample[]>((task) => this.#engine.native.stacks(this.id, task))) ?? []
    );
  }

  /**
   * Lets `message` events begin with the next turn. Whoever gets the handle now may take a snapshot,
   * which collects records, before listening.
   */
  awaitListeners(): void {
    const { records, native } = this.#engine;
    records.beforeNextTurn(() => native.releaseEarlyMessages(this.id));
  }

  close(mode: CloseMode): Promise<void> {
    if (!this.#finalState && !this.#closing) this.#engine.keepAlive.countTasks(1);
    this.#closing ||= !this.#finalState;
    this.#engine.native.close(this.id, mode);
    return this.closed;
  }

  status(): Status {
    const json = this.#engine.native.status(this.id);
    return json === null ? GONE : (JSON.parse(json) as Status);
  }

  stderrTail(): string {
    return this.#finalState?.stderrTail ?? this.#engine.native.stderrTail(this.id) ?? '';
  }

  snapshot(): WorkerSnapshot | undefined {
    const json = this.#engine.native.snapshot(this.id);
    // After the snapshot, so that the history has every crash that it counts.
    this.#engine.records.catchUp();
    const raw = json === null ? this.#finalState?.snapshot : (JSON.parse(json) as RawSnapshot);
    if (!raw) return undefined;
    return {
      name: this.#engine.settings.name,
      ...raw,
      byType: this.#engine.types.name(raw.byType),
      transport: this.#transport(),
      pid: raw.pid ?? undefined,
      workers: raw.workers.map((slot) => ({ ...slot, pid: slot.pid ?? undefined })),
      lastCrash: this.#crashLog.latest,
      crashes: this.#crashLog.all(),
    };
  }

  /** A record about one call, or an emitted value. */
  receive(kind: RecordKind, id: number, body: Reader): void {
    if (kind === RecordKind.Emit) {
      return guarded('message event', () =>
        this.#announce('message', readValue(body, 'emitted value')),
      );
    }
    if (kind === RecordKind.InputWanted) {
      const give: GiveInput = (...args) => this.#engine.giveInput(this.id, id, ...args);
      return this.#calls.get(id)?.input?.wanted(body.rest().readUInt32LE(), give);
    }
    const isLast = kind === RecordKind.Returned || kind === RecordKind.Threw;
    const call = isLast ? this.#take(id) : this.#calls.get(id);
    if (call) answer(call, kind, body, this.#engine.settings.serializer);
  }

  reject(id: number, rejection: Rejection, crashes: Crashes): void {
    const call = this.#take(id);
    if (!call) return;
    call.rejection = rejection;
    call.fail(this.#errorFor(rejection, call, crashes));
  }

  receiveGroupRecord(record: GroupRecord, crashes: Crashes): void {
    const { settings } = this.#engine;
    switch (record.type) {
      case 'ready':
        return this.#announce('ready', {
          pid: record.pid ?? undefined,
          ...indexIn(settings, record.slot),
        });
      case 'exit': {
        const { pid, slot, code, signal, expected } = record;
        const workerStack = stackText(record.stack);
        const event = {
          pid: pid ?? undefined,
          ...indexIn(settings, slot),
          code,
          signal: signalName(signal),
          expected,
          ...(workerStack !== undefined && { workerStack }),
        };
        return this.#announce('exit', event);
      }
      case 'crash':
        return this.#announce(
          'crash',
          this.#crashLog.add(record, crashes.get(record.crash) as Crash, this.#calls),
        );
      case 'failed':
        return this.#announce('failed', this.#crashLog.latest as CrashRecord);
      case 'drain':
        // If the queue has filled again since, the producer must wait for the next one.
        return this.needsDrain ? undefined : this.#announce('drain');
      case 'answersRead':
        return this.exposed.resume(record.generation);
      case 'taskDone': {
        const task = this.#takeTask(record.task);
        if (record.failure) task?.reject(this.#errorFor(record.failure, undefined, crashes));
        else task?.resolve(undefined);
        return;
      }
      case 'stacks':
        return this.#takeTask(record.task)?.resolve(
          record.samples.map((sample) => sampleFrom(sample, settings)),
        );
      case 'closed':
        return this.end(new WorkerClosedError('Worker closed'), record.snapshot);
    }
  }

  /** The core is done with the group. Only after a panic is anything left to reject with `error`. */
  end(error: unknown, snapshot?: RawSnapshot): void {
    this.#finalState = { snapshot, stderrTail: this.stderrTail(), transport: this.#transport() };
    for (const { id } of this.#calls.all()) this.#take(id)?.fail(error);
    for (const task of this.#tasks.values()) task.reject(error);
    this.#engine.keepAlive.countTasks(-this.#tasks.size - Number(this.#closing));
    this.#tasks.clear();
    this.#engine.remove(this.id);
    this.#markClosed();
  }

  #transport(): Transport {
    if (this.#finalState) return this.#finalState.transport;
    // An engine that has broken down gives none, and no snapshot either.
    return JSON.parse(this.#engine.native.transport(this.id) ?? '"socket"') as Transport;
  }

  /** A promise must settle even if user code, such as a stack trace hook, throws meanwhile. */
  #errorFor(rejection: Rejection, call: Call | undefined, crashes: Crashes): unknown {
    try {
      return aboutWorker(errorFor(rejection, call, this.#engine.settings, crashes));
    } catch (error) {
      return error;
    }
  }

  #add(call: Call, id: number): boolean {
    if (id === NO_CALL) return false;
    call.group = this;
    call.id = id;
    this.#calls.add(call);
    this.#engine.keepAlive.countCalls(1);
    return true;
  }

  #take(id: number): Call | undefined {
    const call = this.#calls.get(id);
    if (call) {
      this.#calls.remove(call);
      this.#engine.keepAlive.countCalls(-1);
    }
    return call;
  }

  #takeTask(id: number): Task | undefined {
    const task = this.#tasks.get(id);
    if (this.#tasks.delete(id)) this.#engine.keepAlive.countTasks(-1);
    return task;
  }

  #run<T = void>(begin: (task: number) => boolean): Promise<T> | undefined {
    const task = (this.#lastTask = (this.#lastTask + 1) | 0);
    return begin(task) ? this.#outcomeOf(task) : undefined;
  }

  #outcomeOf<T>(task: number): Promise<T> {
    this.#engine.keepAlive.countTasks(1);
    return new Promise((resolve, reject) =>
      this.#tasks.set(task, {
        resolve,
        reject: (error) => rejectWithCallers(resolve, reject, error),
      }),
    );
  }
}

function encodeThrown(error: unknown): Buffer {
  const writer = Writer.take();
  writeThrown(writer, error, 0);
  return writer.toBuffer();
}
