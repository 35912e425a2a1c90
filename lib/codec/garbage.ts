// Gets the memory of large messages collected. V8 collects when code allocates, so a process that
// falls idle after such a message would keep it for good.

import { loadAddon } from '../bridge/native';
import { clearTimeout, setTimeout, type Timer } from '../shared/timers';
import { hasSpareMemory } from './spare-memory';

const SMALLEST_HUGE = 16 << 20;
const QUIET_MS = 1000;
const SMALLEST_LARGE_COPY = 128 << 10;
const MANY_COPIED_BYTES = 128 << 20;
const LARGEST_HEEDED_BLOCK = 31 << 20;

/** Huge messages since the last prompt that V8 has not collected by itself. */
const uncollected = new Set<object>();
let registry: FinalizationRegistry<object> | undefined;
let copiedBytes = 0;
let timer: Timer | undefined;

/** For the bytes of a message, which will soon be garbage unless the user keeps them. */
export function expectGarbage(bytes: Buffer): void {
  // V8 weighs the core's memory for a quick, young collection only when it allocates a buffer itself.
  // Without this, dead messages wait for a full collection, which each 64 MB of them then forces.
  void new ArrayBuffer(1);
  if (bytes.length < SMALLEST_HUGE) return;
  const token = {};
  registry ??= new FinalizationRegistry((collected) => uncollected.delete(collected));
  registry.register(bytes.buffer, token);
  uncollected.add(token);
  postponeCollection();
}

/**
 * For a copy that is about to be allocated. After each collection glibc gives the room of large ones
 * back to the system, and the next ones pay for fresh pages. Once it has freed a block of some size
 * it keeps twice that much (mallopt(3)), so a program that receives many gets one such block.
 */
export function expectCopy(size: number): void {
  if (size < SMALLEST_LARGE_COPY || copiedBytes >= MANY_COPIED_BYTES) return;
  copiedBytes += size;
  if (copiedBytes >= MANY_COPIED_BYTES && hasSpareMemory())
    void Buffer.allocUnsafeSlow(LARGEST_HEEDED_BLOCK);
}

export function postponeCollection(): void {
  if (uncollected.size === 0) return;
  clearTimeout(timer);
  timer = setTimeout(collectOnce, QUIET_MS).unref();
}

/** A full collection stalls the whole program, so bytes that survive it are left to V8. */
function collectOnce(): void {
  if (uncollected.size > 0) loadAddon().suggestCollection();
  uncollected.clear();
}
