// Keeps dead messages from adding up to a worker's memory limit. From Node 24 on, V8 lets about
// 100 MiB of Buffers pile up before it collects any.
//
// Only the young generation is collected, which is quick whatever the heap's size. Even so, this is
// only for a worker process that has such a limit, and that has never been a host itself.

import { loadAddon } from '../bridge/native';
import { loadV8 } from '../util/builtins';

/** Receiving this much takes many times as long as a young collection. */
const BYTES_PER_COLLECTION = 16 << 20;

type Collect = (options: { type: 'minor' }) => void;

let isLimiting = false;
let bytesSinceCollection = 0;
let collect: Collect | undefined;

export function limitGarbage(): void {
  isLimiting = true;
  loadAddon().shrinkBodyCache();
}

export function noteLargeBody(size: number): void {
  if (!isLimiting) return;
  bytesSinceCollection += size;
  if (bytesSinceCollection < BYTES_PER_COLLECTION) return;
  bytesSinceCollection = 0;
  if (loadAddon().hasBeenHost()) return;
  collect ??= findCollector();
  collect({ type: 'minor' });
}

/** V8 gives `gc` only to a context that is made while its flag is set. */
function findCollector(): Collect {
  try {
    const { runInNewContext } = require('node:vm') as typeof import('node:vm');
    const look = (): Collect => runInNewContext('globalThis.gc') as Collect;
    const exposed = look();
    if (exposed) return exposed;
    loadV8().setFlagsFromString('--expose-gc');
    const found = look();
    loadV8().setFlagsFromString('--no-expose-gc');
    if (found) return found;
  } catch {
    // The runtime forbids this, and collects in its own time.
  }
  return () => {};
}
