// The segments that this thread has mapped. A segment is the memory behind a shared buffer.

import { loadAddon } from './native';

const byId = new Map<string, WeakRef<ArrayBuffer>>();
const ids = new WeakMap<object, string>();
let registry: FinalizationRegistry<string> | undefined;

/** While this is false, no value need be searched for one. */
export const hasSegments = (): boolean => byId.size > 0;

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
  ids.set(memory, id);
  byId.set(id, new WeakRef(memory));
  registry ??= new FinalizationRegistry((gone) => {
    // The segment may have been mapped again since its memory was collected.
    if (!mappedSegment(gone)) byId.delete(gone);
  });
  registry.register(memory, id);
  return bytes;
}
