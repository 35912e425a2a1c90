// Makes the strings that V8 would give pages of their own. It takes those fresh from the system each
// time, and their page faults cost more than all the rest of a call.
//
// While many such strings arrive, they are kept in the core's memory, which is reused. Only a full
// collection frees them there, so this is done only while the heap is small and that is quick.

import { loadAddon } from '../bridge/native';
import { loadThreads, loadV8 } from '../shared/builtins';
import { setTimeout, type Timer } from '../shared/timers';
import { hasSpareMemory } from './spare-memory';

/** V8's smallest large object. */
const FEWEST_BYTES = 128 << 10;
/** Node keeps a longer string outside the heap by itself. */
const MOST_CHARACTERS = 1_000_000;
/** Strings count as many from this much in one period. */
const BUSY_BYTES = 8 << 20;
const PERIOD_MS = 1000;
const BYTES_PER_COLLECTION = 32 << 20;
const LARGEST_HEAP = 32 << 20;

let bytesInPeriod = 0;
let uncollectedBytes = 0;
let usesCore = false;
let timer: Timer | undefined;
let isSupported: boolean | undefined;

export function readString(
  bytes: Buffer,
  start: number,
  end: number,
  encoding: 'latin1' | 'utf16le',
): string {
  const size = end - start;
  if (size < FEWEST_BYTES) return bytes.toString(encoding, start, end);
  const isUtf16 = encoding === 'utf16le';
  const suits = size <= MOST_CHARACTERS * (isUtf16 ? 2 : 1) && count(size);
  const string = suits ? loadAddon().externalString(bytes.subarray(start, end), isUtf16) : null;
  if (string === null) return bytes.toString(encoding, start, end);
  uncollectedBytes += size;
  if (uncollectedBytes >= BYTES_PER_COLLECTION) collect();
  return string;
}

/** Returns whether the string should be kept in the core. */
function count(size: number): boolean {
  timer ??= setTimeout(endPeriod, PERIOD_MS).unref();
  if (bytesInPeriod < BUSY_BYTES && bytesInPeriod + size >= BUSY_BYTES)
    usesCore = (isSupported ??= checkSupport()) && hasSpareMemory() && isHeapSmall();
  bytesInPeriod += size;
  return usesCore;
}

function endPeriod(): void {
  const wasBusy = bytesInPeriod >= BUSY_BYTES;
  bytesInPeriod = 0;
  timer = wasBusy ? setTimeout(endPeriod, PERIOD_MS).unref() : undefined;
  if (wasBusy) return;
  if (uncollectedBytes > 0) collect();
  usesCore = false;
}

function collect(): void {
  uncollectedBytes = 0;
  usesCore &&= isHeapSmall();
  if (usesCore) loadAddon().suggestCollection();
}

function isHeapSmall(): boolean {
  return loadV8().getHeapStatistics().used_heap_size < LARGEST_HEAP;
}

/** Earlier versions of Node may use such a string's record after they have freed it. */
function checkSupport(): boolean {
  const { node, bun, deno } = process.versions;
  const [major, minor] = node.split('.').map(Number);
  const isRecent = major >= 24 || (major === 22 && minor >= 24) || (major === 20 && minor >= 20);
  return isRecent && !bun && !deno && loadThreads().isMainThread;
}
