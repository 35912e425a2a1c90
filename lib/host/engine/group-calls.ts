// The pending calls of one group: it gives them to the core, and finds them again for their records.

import { NO_CALL, RecordKind } from '../../shared/bridge/protocol';
import type { Rejection } from '../../shared/bridge/records';
import { type Reader, writeThrown, Writer } from '../../shared/codec';
import { answer, type AnswerKind } from '../calls/answer';
import type { Call, CallGroup } from '../calls/call';
import { writeGroup } from '../calls/call-header';
import { CallTable } from '../calls/call-table';
import { UNKNOWN_NAMES } from '../calls/served-names';
import type { GiveInput } from '../calls/input';
import type { Crashes } from '../failures/describe';
import { errorFor } from '../failures/rejections';
import type { GroupEngine } from './group-engine';

export class GroupCalls implements CallGroup {
  readonly #engine: GroupEngine;
  readonly #group: number;
  readonly #calls = new CallTable();
  /** By the worker that was the last to become ready, and so has the newest code. */
  served = UNKNOWN_NAMES;

  constructor(engine: GroupEngine, group: number) {
    this.#engine = engine;
    this.#group = group;
  }

  get isEmpty(): boolean {
    return this.#calls.size === 0;
  }

  get(id: number): Call | undefined {
    return this.#calls.get(id);
  }

  /** Returns false if the group takes no more calls. */
  submit(call: Call, writer: Writer): boolean {
    writeGroup(writer.view, this.#group);
    const id = this.#engine.submit(writer);
    const wasReserved = call.group === this;
    if (wasReserved) return true;
    return this.#add(call, id);
  }

  /** Holds a place for a call that is in middleware. Returns false as `submit` does. */
  reserve(call: Call, bytes: number, parent: number | undefined): boolean {
    const added = this.#add(
      call,
      this.#engine.native.reserve(this.#group, call.typeIndex, bytes, call.timeout, parent) ??
        NO_CALL,
    );
    this.#engine.keepAlive.update();
    return added;
  }

  /** Returns false as `submit` does. */
  acquire(lease: Call): boolean {
    const { routeKind, routeValue, priority, timeout, passesFullQueue } = lease;
    const id = this.#engine.native.acquire(
      this.#group,
      routeKind,
      routeValue,
      priority,
      timeout,
      passesFullQueue,
    );
    this.#engine.records.schedule();
    return this.#add(lease, id ?? NO_CALL);
  }

  grant(id: number, pid: number | undefined): void {
    const lease = this.#calls.get(id);
    if (!lease) return;
    lease.isGranted = true;
    // Unlike a call, a lease does not keep the host alive.
    this.#engine.keepAlive.countCalls(-1);
    lease.onGranted?.(pid);
  }

  withdraw(call: Call, thrown: { error: unknown } | undefined): void {
    if (this.#calls.get(call.id) !== call) return;
    this.#take(call.id);
    this.#engine.native.cancel(this.#group, call.id, thrown && encodeThrown(thrown.error));
    this.#engine.keepAlive.update();
  }

  noteConsumer(call: Call, consumer: 'waiting' | 'busy'): void {
    if (this.#calls.get(call.id) !== call) return;
    if (consumer === 'waiting') this.#engine.native.noteConsumerWaiting(this.#group, call.id);
    else this.#engine.native.noteConsumerBusy(this.#group, call.id);
  }

  credit(call: Call, items: number): void {
    if (this.#calls.get(call.id) === call) this.#engine.native.credit(this.#group, call.id, items);
  }

  receiveAnswer(kind: AnswerKind, id: number, body: Reader): void {
    const isLast = kind === RecordKind.Returned || kind === RecordKind.Threw;
    const call = isLast ? this.#take(id) : this.#calls.get(id);
    if (call) answer(call, kind, body, this.#engine.settings.serializer);
  }

  receiveInputWanted(id: number, body: Reader): void {
    const give: GiveInput = (...args) => this.#engine.giveInput(this.#group, id, ...args);
    this.#calls.get(id)?.input?.wanted(body.rest().readUInt32LE(), give);
  }

  reject(id: number, rejection: Rejection, crashes: Crashes): void {
    const call = this.#take(id);
    if (!call) return;
    call.rejection = rejection;
    call.fail(errorFor(rejection, call, this.#engine.settings, crashes));
  }

  rejectAll(error: unknown): void {
    for (const { id } of this.#calls.all()) this.#take(id)?.fail(error);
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
    if (!call) return undefined;
    this.#calls.remove(call);
    if (!call.isGranted) this.#engine.keepAlive.countCalls(-1);
    return call;
  }
}

function encodeThrown(error: unknown): Buffer {
  const writer = Writer.take();
  writeThrown(writer, error, 0);
  return writer.toBuffer();
}
