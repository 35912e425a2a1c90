// The host's side of one engine. It opens groups, and routes each record to the part that it is for.

import { WorkerError } from '../../shared/api/errors';
import type { NativeEngine } from '../../shared/bridge/addon';
import { type InputPart, type InputStatus, RecordKind } from '../../shared/bridge/protocol';
import type { EngineRecord, GroupRecord, Rejection } from '../../shared/bridge/records';
import type { CloseMode } from '../../shared/bridge/settings';
import { setImmediate } from '../../shared/bridge/timers';
import { idsOf, type Reader, type Writer } from '../../shared/codec';
import { loadAsyncHooks } from '../../shared/util/builtins';
import { unhandled } from '../../shared/util/unhandled';
import { MessageTypes } from '../calls/message-types';
import { crashFrom } from '../failures/crash';
import type { Crash } from '../failures/describe';
import { Refusals } from '../failures/refusals';
import { notActive } from '../failures/rejections';
import type { Launched } from '../launch/launcher';
import type { Launches } from '../launch/launches';
import type { Launch } from '../launch/plan';
import { Threads } from '../launch/threads';
import type { Exposed } from '../options/expose';
import type { Settings } from '../options/settings';
import { type Announce, GroupClient } from './group-client';
import type { GroupEngine } from './group-engine';
import { KeepAlive } from './keep-alive';
import { Output } from './output';
import { RecordPoller, type RecordReceiver } from './record-poller';

/** Until when calls may run, and workers live, by `process.uptime()` in milliseconds. */
export interface HostDeadlines {
  forCalls: number;
  forWorkers: number;
}

export class EngineClient implements GroupEngine, RecordReceiver {
  readonly settings: Settings;
  readonly native: NativeEngine;
  readonly output: Output;
  readonly keepAlive: KeepAlive;
  readonly records: RecordPoller;
  readonly #submit: ReturnType<NativeEngine['submitter']>;
  readonly types = new MessageTypes();
  #giveInput: ReturnType<NativeEngine['inputWriter']> | undefined;
  #answer: ReturnType<NativeEngine['answerer']> | undefined;
  readonly launches: Launches;
  /** The launches of each group that has its own, by slot. */
  readonly #ownLaunches = new Map<number, Launch[]>();
  readonly #threads: Threads;
  readonly #refusals: Refusals;
  readonly #groups = new Map<number, GroupClient>();
  /** Events belong to whoever made the handle, not to the call that happened to start this turn. */
  readonly #scope = new (loadAsyncHooks().AsyncResource)('SturdyWorkers');
  /** The crashes that the current batch names. */
  readonly #crashes = new Map<number, Crash>();
  #lastGroup = 0;
  #closed = false;
  /** Set from the start of the host's shutdown. */
  #shutdown: HostDeadlines | undefined;

  constructor(launched: Launched) {
    const { settings, native, launches } = launched;
    launched.onWake = () => this.records.wakeIndirectly();
    this.settings = settings;
    this.native = native;
    this.launches = launches;
    this.#ownLaunches.set(launched.group, launches.ofSlots);
    this.keepAlive = new KeepAlive(native);
    this.records = new RecordPoller(native, this, this.#scope);
    this.#submit = this.native.submitter();
    this.output = new Output(this.native, settings.stdio);
    this.#refusals = new Refusals(settings.name);
    this.#threads = new Threads(this.native, settings.resourceLimits);
  }

  open(
    {
      args,
      launches,
      exposed,
    }: { args: string[]; launches: Launch[]; exposed: Exposed | undefined },
    announce: Announce,
    predecessor?: GroupClient,
  ): GroupClient {
    if (this.#closed) throw notActive();
    const group = this.adopt(++this.#lastGroup, exposed, announce);
    this.#ownLaunches.set(group.id, launches);
    this.native.open(group.id, args, this.launches.forCore(launches), predecessor?.id);
    if (this.#shutdown) this.#shutDownGroup(group, this.#shutdown);
    return group;
  }

  /** For a group that is open in the core. */
  adopt(id: number, exposed: Exposed | undefined, announce: Announce): GroupClient {
    const inScope: Announce = (name, ...rest) =>
      this.#scope.runInAsyncScope(() => announce(name, ...rest));
    const group = new GroupClient(this, id, inScope, exposed);
    this.#groups.set(id, group);
    return group;
  }

  remove(group: number): void {
    this.#groups.delete(group);
    this.#ownLaunches.delete(group);
    this.native.forget(group);
  }

  /** Returns the call's id, or `NO_CALL`. Either way the core now expects a poll. */
  submit(writer: Writer): number {
    const { bytes, length, attachments, segments } = writer;
    // The core pays for each argument that is passed, even an undefined one.
    const id =
      attachments || segments
        ? this.#submit(bytes, length, attachments, idsOf(segments))
        : this.#submit(bytes, length);
    this.records.schedule();
    return id;
  }

  /** Releases the writer. */
  giveInput(
    group: number,
    call: number,
    attempt: number,
    part: InputPart,
    writer: Writer,
  ): InputStatus {
    const give = (this.#giveInput ??= this.native.inputWriter());
    writer.seal();
    const status = give(
      group,
      call,
      attempt,
      part,
      writer.bytes,
      writer.length,
      writer.attachments,
      idsOf(writer.segments),
    );
    writer.release();
    return status;
  }

  /** Releases the writer. Returns the worker if it is now behind with reading its answers. */
  answerHostCall(group: number, id: number, threw: boolean, writer: Writer): number | null {
    const answer = (this.#answer ??= this.native.answerer());
    writer.seal();
    const behind = answer(
      group,
      id,
      threw,
      writer.bytes,
      writer.length,
      writer.attachments,
      idsOf(writer.segments),
    );
    writer.release();
    return behind;
  }

  get hasPendingCalls(): boolean {
    return [...this.#groups.values()].some((group) => !group.calls.isEmpty);
  }

  /** The groups drain, but stay open for the calls that running ones need until `closeAll`. */
  shutDown(deadlines: HostDeadlines): void {
    this.#shutdown = deadlines;
    for (const group of this.#groups.values()) this.#shutDownGroup(group, deadlines);
  }

  #shutDownGroup(group: GroupClient, { forCalls, forWorkers }: HostDeadlines): void {
    const now = process.uptime() * 1000;
    this.native.shutDown(group.id, Math.max(0, forCalls - now), Math.max(0, forWorkers - now));
  }

  /** Runs it in the async context in which the handle was created. */
  inOwnContext<T>(work: () => T): T {
    return this.#scope.runInAsyncScope(work);
  }

  async closeAll(mode: CloseMode): Promise<void> {
    this.#closed = true;
    if (mode === 'now') this.output.stopPausing();
    await Promise.all([...this.#groups.values()].map((group) => group.close(mode)));
  }

  dispose(): void {
    this.native.dispose();
    this.records.close();
    this.#scope.emitDestroy();
    this.output.end();
  }

  onBatchEnd(): void {
    if (this.#crashes.size > 0) this.#crashes.clear();
  }

  onIdle(): void {
    this.keepAlive.update();
  }

  receive(kind: RecordKind, call: number, groupId: number, body: Reader): void {
    const group = this.#groups.get(groupId);
    switch (kind) {
      case RecordKind.Returned:
      case RecordKind.Threw:
      case RecordKind.Item:
      case RecordKind.Progress:
      case RecordKind.Streaming:
        return group?.calls.receiveAnswer(kind, call, body);
      case RecordKind.Rejected:
        return group?.calls.reject(call, parse<Rejection>(body), this.#crashes);
      case RecordKind.InputWanted:
        return group?.calls.receiveInputWanted(call, body);
      case RecordKind.Emit:
        return group?.receiveEmitted(body);
      case RecordKind.HostCall:
        if (group) this.#scope.runInAsyncScope(group.exposed.receive, group.exposed, call, body);
        return;
      case RecordKind.Stdout:
        return this.output.write('stdout', Buffer.from(body.rest()));
      case RecordKind.Stderr:
        return this.output.write('stderr', Buffer.from(body.rest()));
      case RecordKind.Group:
        return group?.receiveGroupRecord(parse<GroupRecord>(body), this.#crashes);
      case RecordKind.Engine:
        return this.#handleEngineRecord(parse<EngineRecord>(body), groupId);
      default:
        return unhandled(kind);
    }
  }

  #handleEngineRecord(record: EngineRecord, groupId: number): void {
    switch (record.type) {
      case 'crashDetails': {
        const crash = crashFrom(record.crash, record.ageMicros, this.settings, {
          script: this.launches.common.script,
          threadError: this.#threads.lastError,
        });
        this.#crashes.set(record.crash.id, crash);
        return;
      }
      case 'startThread': {
        const launch = this.#ownLaunches.get(groupId)?.[record.slot] ?? this.launches.common;
        // A thread would otherwise keep the async context of whichever call was sent last alive.
        return this.inOwnContext(() =>
          this.#threads.start(record.generation, record.address, launch, record.args),
        );
      }
      case 'killThread':
        return this.#threads.kill(record.generation);
      case 'socketFallback': {
        const { name, log } = this.settings;
        const message = `Worker '${name}' uses the slower socket transport, because memory could not be shared: ${record.reason}`;
        return log('warn', message, { workerName: name, reason: record.reason });
      }
      case 'signalled':
        // Between two immediates the event loop polls, and so finds a signal that the host got too.
        setImmediate(() => setImmediate(() => this.native.answerSignalled(record.generation)));
        return;
      case 'refused':
        return this.#refusals.report(record.refusal);
      case 'panic': {
        const message = `sturdy-workers hit an internal error and ended its workers: ${record.message}`;
        this.#closed = true;
        this.#threads.killAll();
        for (const group of this.#groups.values())
          group.end(new WorkerError(message, 'ERR_WORKER_INTERNAL'));
        return;
      }
      default:
        return unhandled(record);
    }
  }
}

function parse<T>(body: Reader): T {
  return JSON.parse(body.rest().toString()) as T;
}
