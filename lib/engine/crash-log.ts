// A group's latest crashes, as `snapshot()` shows them.

import type { Notice } from '../bridge/reports';
import type { CallTable } from '../calls/call-table';
import type { Crash } from '../failures/describe';
import type { CrashRecord } from '../types/events';

const CRASHES_KEPT = 20;
const MESSAGES_KEPT_PER_CRASH = 1000;

type CrashNotice = Extract<Notice, { type: 'crash' }>;

export class CrashLog {
  readonly #records: CrashRecord[] = [];

  get latest(): CrashRecord | undefined {
    return this.#records.at(-1);
  }

  all(): CrashRecord[] {
    return [...this.#records];
  }

  /** Returns the whole record. The one that is kept may list fewer messages. */
  add({ fatal, recentCrashes, calls }: CrashNotice, crash: Crash, pending: CallTable): CrashRecord {
    const messages = calls.flatMap(({ call: id, started, retried }) => {
      const call = pending.get(id);
      const outcome = retried ? 'retried' : 'rejected';
      return call ? ({ type: call.type, tag: call.tag, started, outcome } as const) : [];
    });
    const action = fatal ? 'fail' : 'restart';
    const record: CrashRecord = { ...crash, action, recentCrashes, messages };
    this.#records.push({ ...record, messages: messages.slice(0, MESSAGES_KEPT_PER_CRASH) });
    if (this.#records.length > CRASHES_KEPT) this.#records.shift();
    return record;
  }
}
