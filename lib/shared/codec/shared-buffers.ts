// Shared buffers in values. In place of their memory, a message holds the id of its segment.

import { hasSegments, isSegment, mappedSegment, mapSegment } from '../bridge/segments';
import { messageOf } from '../util/quote';
import { findFlaw } from './flaws';
import { isObject } from './graph';
import { layoutOf } from './views';

/** Whether it is a shared buffer's memory, or a view of that. */
export function isShared(value: unknown): boolean {
  if (!hasSegments() || !isObject(value)) return false;
  return isSegment(ArrayBuffer.isView(value) ? layoutOf(value).buffer : value);
}

/** The shared memory that `value` holds without a view. */
export function sharedMemoryIn(value: unknown): ArrayBuffer[] {
  const found = new Set<ArrayBuffer>();
  const collect = (each: unknown): undefined => {
    if (isShared(each) && !ArrayBuffer.isView(each)) found.add(each as ArrayBuffer);
  };
  // Unlike `objectsIn`, this search ends even in a value that V8 will refuse.
  if (hasSegments()) findFlaw(value, '', collect);
  return [...found];
}

export function openSegment(id: string): ArrayBuffer {
  try {
    return mappedSegment(id) ?? (mapSegment(id).buffer as ArrayBuffer);
  } catch (cause) {
    throw new Error(`a shared buffer in it could not be opened: ${messageOf(cause)}`, { cause });
  }
}
