// The host's side of one group of the supervisor: a worker, a pool, or one key of a runtime. It
// starts and closes the group, and turns the group's records into the events of its handle.

import { WorkerClosedError } from '../../shared/api/errors';
import type { GroupRecord, RawSnapshot } from '../../shared/bridge/records';
import type { CloseMode } from '../../shared/bridge/settings';
import { type Reader, readValue } from '../../shared/codec';
import type { CrashRecord, StackSample, WorkerEvents } from '../../shared/types/events';
import { guarded } from '../../shared/util/logging';
import { unhandled } from '../../shared/util/unhandled';
import { parseServed } from '../calls/served-names';
import { exitEventFrom, indexIn, sampleFrom } from '../failures/crash';
import type { Crash, Crashes } from '../failures/describe';
import { warnOfLargeFreshWorker, warnOfUnmeasurableMemory } from '../failures/memory-warnings';
import { errorFor } from '../failures/rejections';
import type { Exposed } from '../options/expose';
import { CrashLog } from './crash-log';
import { ExposedFunctions } from './exposed-functions';
import { GroupCalls } from './group-calls';
import type { GroupEngine } from './group-engine';
import { GroupTasks } from './group-tasks';
import { GroupView } from './group-view';

export type Announce = <Name extends keyof WorkerEvents>(
  name: Name,
  ...args: WorkerEvents[Name]
) => void;

export class GroupClient {
  readonly id: number;
  readonly calls: GroupCalls;
  readonly tasks: GroupTasks;
  readonly view: GroupView;
  readonly exposed: ExposedFunctions;
  /** Resolves when every process is gone. */
  readonly closed: Promise<void>;
  readonly #engine: GroupEngine;
  readonly #announce: Announce;
  readonly #crashLog = new CrashLog();
  /** `closing` means that the host has asked for the end, and so stays alive until then. */
  #phase: 'open' | 'closing' | 'ended' = 'open';
  #markClosed = (): void => {};

  constructor(engine: GroupEngine, id: number, announce: Announce, exposed: Exposed | undefined) {
    this.id = id;
    this.calls = new GroupCalls(engine, id);
    this.tasks = new GroupTasks(engine.keepAlive);
    this.view = new GroupView(engine, id, this.#crashLog);
    this.exposed = new ExposedFunctions(exposed, engine.settings, {
      answer: (call, threw, writer) => engine.answerHostCall(id, call, threw, writer),
      callerOf: (call) => engine.native.callerOf(id, call),
    });
    this.#engine = engine;
    this.#announce = announce;
    this.closed = new Promise((resolve) => (this.#markClosed = resolve));
  }

  get needsDrain(): boolean {
    return this.#engine.native.needsDrain(this.id);
  }

  /** Undefined if the group is closing. */
  start(): Promise<void> | undefined {
    return this.tasks.run((task) => this.#engine.native.start(this.id, task));
  }

  /** Undefined if the group is closing. Unlike a reload, a restart forgets the crashes so far. */
  replaceWorkers(how: 'reload' | 'restart', slot?: number): Promise<void> | undefined {
    const { native } = this.#engine;
    // A pool without a worker starts none now, so it learns the new code's names only by a call.
    if (this.view.status().slotsInUse.length === 0)
      this.calls.served = { ...this.calls.served, isComplete: false };
    return this.tasks.run((task) =>
      how === 'reload' ? native.reload(this.id, task) : native.restart(this.id, task, slot),
    );
  }

  async stacks(): Promise<StackSample[]> {
    const { native } = this.#engine;
    const samples = await this.tasks.run<StackSample[]>((task) => native.stacks(this.id, task));
    return samples ?? [];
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
    if (this.#phase === 'open') {
      this.#phase = 'closing';
      this.#engine.keepAlive.countTasks(1);
    }
    this.#engine.native.close(this.id, mode);
    return this.closed;
  }

  receiveEmitted(body: Reader): void {
    guarded('message event', () => this.#announce('message', readValue(body, 'emitted value')));
  }

  receiveGroupRecord(record: GroupRecord, crashes: Crashes): void {
    const { settings } = this.#engine;
    switch (record.type) {
      case 'ready':
        this.calls.served = parseServed(record.served);
        return this.#announce('ready', {
          pid: record.pid ?? undefined,
          ...indexIn(settings, record.slot),
        });
      case 'exit':
        return this.#announce('exit', exitEventFrom(record, settings));
      case 'crash': {
        const crash = crashes.get(record.crash) as Crash;
        return this.#announce('crash', this.#crashLog.add(record, crash, this.calls));
      }
      case 'failed':
        return this.#announce('failed', this.#crashLog.latest as CrashRecord);
      case 'drain':
        // If the queue has filled again since, the producer must wait for the next drain.
        if (!this.needsDrain) this.#announce('drain');
        return;
      case 'leaseGranted':
        return this.calls.grant(record.lease, record.pid ?? undefined);
      case 'answersRead':
        return this.exposed.resume(record.generation);
      case 'memoryUnmeasurable':
        return warnOfUnmeasurableMemory(settings);
      case 'freshWorkerTooLarge':
        return warnOfLargeFreshWorker(settings, record.residentBytes);
      case 'taskDone': {
        const task = this.tasks.take(record.task);
        if (record.failure) task?.reject(errorFor(record.failure, undefined, settings, crashes));
        else task?.resolve(undefined);
        return;
      }
      case 'stacks': {
        const task = this.tasks.take(record.task);
        return task?.resolve(record.samples.map((sample) => sampleFrom(sample, settings)));
      }
      case 'closed':
        return this.end(new WorkerClosedError('Worker closed'), record.snapshot);
      default:
        return unhandled(record);
    }
  }

  /** The core is done with the group. Only after a panic is anything left to reject with `error`. */
  end(error: unknown, snapshot?: RawSnapshot): void {
    const wasClosing = this.#phase === 'closing';
    this.#phase = 'ended';
    this.view.keepFinalState(snapshot);
    this.calls.rejectAll(error);
    this.tasks.rejectAll(error);
    if (wasClosing) this.#engine.keepAlive.countTasks(-1);
    else this.#engine.keepAlive.update();
    this.#engine.remove(this.id);
    this.#markClosed();
  }
}
