// The segments that this thread has mapped. A segment is the memory behind a shared buffer.

import { copies, SHARED_MEMORY } from './copies';
import { loadAddon } from './native';

const byId = new Map<string, WeakRef<ArrayBuffer>>();
const ids = new WeakMap<object, string>();
let registry: FinalizationRegistry<string> | undefined;

/** In any copy of the package. While this is false, no value need be searched for one. */
export const hasSegments = (): boolean => copies.sharedBuffers > 0;

export const isSegment = (memory: object): boolean => Object.hasOwn(memory, SHARED_MEMORY);

/** Undefined also for a segment of another copy of the package, which this copy's addon does not know. */
export const segmentIdOf = (memory: object): string | undefined => ids.get(memory);

export function mappedSegment(id: string): ArrayBuffer | undefined {
  const memory = byId.get(id)?.deref();
  // It is empty once the user has detached it.
  return memory?.byteLength ? memory : undefined;
}

export const createSegment = (bytes: number): Buffer => add(...loadAddon().createSegment(bytes));

export const mapSegment = (id: string): Buffer => add(id, loadAddon().mapSegment(id));

function add(id: string, bytes: Buffer): Buffer {
  // Under Jest, a Buffer's memory belongs to another realm.
  const memory = Object.setPrototypeOf(bytes.buffer, ArrayBuffer.prototype) as ArrayBuffer;
  Object.defineProperty(memory, SHARED_MEMORY, { value: true });
  copies.sharedBuffers++;
  ids.set(memory, id);
  byId.set(id, new WeakRef(memory));
  registry ??= new FinalizationRegistry((gone) => {
    copies.sharedBuffers--;
    // The segment may have been mapped again since its memory was collected.
    if (!mappedSegment(gone)) byId.delete(gone);
  });
  registry.register(memory, id);
  return bytes;
}
