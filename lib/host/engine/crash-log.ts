// A group's latest crashes, as `snapshot()` shows them.

import { types } from 'node:util';

import type { GroupRecord } from '../../shared/bridge/records';
import type { CrashRecord } from '../../shared/types/events';
import type { Crash } from '../failures/describe';
import type { GroupCalls } from './group-calls';

/**
 * The history lives as long as its group, so it is bounded. This holds a whole crash loop under the
 * default `maxCrashes` of 10.
 */
const CRASHES_KEPT = 20;
/**
 * One crash can reject a whole queue. The `crash` event lists every call, and the history keeps
 * only the first ones.
 */
const MESSAGES_KEPT_PER_CRASH = 1000;
/** Enough for an id, a small job or a trace's headers. All kept tags come to 20 MiB at most. */
const LARGEST_KEPT_TAG = 1024;
/** About what V8 needs for a property or a small object. */
const BYTES_PER_VALUE = 32;

type RawCrashRecord = Extract<GroupRecord, { type: 'crash' }>;
type CrashedMessage = CrashRecord['messages'][number];

export class CrashLog {
  readonly #records: CrashRecord[] = [];

  get latest(): CrashRecord | undefined {
    return this.#records.at(-1);
  }

  all(): CrashRecord[] {
    return [...this.#records];
  }

  /** Returns the whole record. The one that is kept may list fewer messages. */
  add(
    { fatal, recentCrashes, calls }: RawCrashRecord,
    crash: Crash,
    pending: GroupCalls,
  ): CrashRecord {
    const messages = calls.flatMap(({ call: id, started, retried }) => {
      const call = pending.get(id);
      const outcome = retried ? 'retried' : 'rejected';
      return call ? ({ type: call.type, tag: call.tag, started, outcome } as const) : [];
    });
    const action = fatal ? 'fail' : 'restart';
    const record: CrashRecord = { ...crash, action, recentCrashes, messages };
    const kept = messages.slice(0, MESSAGES_KEPT_PER_CRASH).map(forHistory);
    this.#records.push({ ...record, messages: kept });
    if (this.#records.length > CRASHES_KEPT) this.#records.shift();
    return record;
  }
}

/** A tag may be a whole request, which the history must not keep alive. */
function forHistory(message: CrashedMessage): CrashedMessage {
  const { tag } = message;
  if (isSmallData(tag)) return message;
  const weakTag = Object(tag) === tag ? new WeakRef(tag as object) : undefined;
  return withWeakTag({ ...message, tag: undefined }, weakTag);
}

function withWeakTag(
  message: CrashedMessage,
  weakTag: WeakRef<object> | undefined,
): CrashedMessage {
  return Object.defineProperty(message, 'tag', { get: () => weakTag?.deref() });
}

/** Only primitives, arrays and plain objects can be measured. It runs none of the user's code. */
function isSmallData(tag: unknown): boolean {
  const values = [tag];
  let bytes = 0;
  for (const value of values) {
    bytes += BYTES_PER_VALUE + (typeof value === 'string' ? value.length : 0);
    if (bytes > LARGEST_KEPT_TAG) return false;
    if (Object(value) !== value) continue;
    if (!isPlain(value as object)) return false;
    const keys = Reflect.ownKeys(value as object);
    if (keys.length * BYTES_PER_VALUE > LARGEST_KEPT_TAG) return false;
    for (const key of keys) {
      const property = Object.getOwnPropertyDescriptor(value, key);
      values.push(key, property?.get ?? property?.value);
    }
  }
  return true;
}

function isPlain(value: object): boolean {
  if (types.isProxy(value)) return false;
  if (Array.isArray(value)) return value.length * BYTES_PER_VALUE <= LARGEST_KEPT_TAG;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}
