import { preloaded } from '../worker/api';

const PLENTY = 1 << 30;

/** Whether this process may keep some tens of megabytes more in order to be faster. */
export function hasSpareMemory(): boolean {
  // Node has this function from 20.13.
  return !preloaded()?.hasMemoryLimit && process.availableMemory?.() >= PLENTY;
}
