// What a user can read of a group. The core forgets a closed group, so its last state is kept here.

import type { RawSnapshot, Status, Transport } from '../../shared/bridge/records';
import type { WorkerSnapshot } from '../../shared/types/events';
import type { CrashLog } from './crash-log';
import type { GroupEngine } from './group-engine';

const GONE: Status = {
  state: 'stopped',
  pid: null,
  connected: false,
  needsDrain: false,
  slotsInUse: [],
};

interface FinalState {
  snapshot: RawSnapshot | undefined;
  stderrTail: string;
  transport: Transport;
}

export class GroupView {
  readonly #engine: GroupEngine;
  readonly #group: number;
  readonly #crashLog: CrashLog;
  #finalState: FinalState | undefined;

  constructor(engine: GroupEngine, group: number, crashLog: CrashLog) {
    this.#engine = engine;
    this.#group = group;
    this.#crashLog = crashLog;
  }

  status(): Status {
    const json = this.#engine.native.status(this.#group);
    return json === null ? GONE : (JSON.parse(json) as Status);
  }

  stderrTail(): string {
    return this.#finalState?.stderrTail ?? this.#engine.native.stderrTail(this.#group) ?? '';
  }

  snapshot(): WorkerSnapshot | undefined {
    const json = this.#engine.native.snapshot(this.#group);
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

  /** Call this before the core forgets the group. */
  keepFinalState(snapshot: RawSnapshot | undefined): void {
    this.#finalState = { snapshot, stderrTail: this.stderrTail(), transport: this.#transport() };
  }

  #transport(): Transport {
    if (this.#finalState) return this.#finalState.transport;
    // An engine that has broken down gives none, and no snapshot either.
    return JSON.parse(this.#engine.native.transport(this.#group) ?? '"socket"') as Transport;
  }
}
