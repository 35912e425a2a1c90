import { createSegment } from '../bridge/segments';
import { loadOs } from '../util/builtins';
import { preloaded } from './preloaded';

/**
 * Asking for the size of memory loads `node:os`. Any process that runs Node has room for this much,
 * so a smaller buffer skips the check.
 */
const LARGEST_UNCHECKED = 16 << 20;

/**
 * Makes a zero-filled Buffer in memory that processes share. It, and any view of its memory, is sent
 * by reference: both sides see the same bytes. Making one is slow, so reuse it.
 */
export function createSharedBuffer(bytes: number): Buffer {
  if (typeof bytes !== 'number')
    throw new TypeError(`createSharedBuffer() takes a number of bytes, not a ${typeof bytes}`);
  const { constants } = require('node:buffer') as typeof import('node:buffer');
  if (!Number.isInteger(bytes) || bytes < 0 || bytes > constants.MAX_LENGTH) {
    throw new RangeError(
      `createSharedBuffer() takes a whole number of bytes from 0 to ${constants.MAX_LENGTH}, not ${bytes}`,
    );
  }
  if (bytes === 0) return Buffer.alloc(0);
  const failure = `A shared buffer of ${bytes} bytes could not be made`;
  // The system would grant it, and kill a process when its pages are first used.
  if (bytes > LARGEST_UNCHECKED && bytes > allMemory())
    throw new RangeError(`${failure}: this process may use only ${allMemory()} bytes of memory`);
  try {
    return (preloaded()?.createSegment ?? createSegment)(bytes);
  } catch (cause) {
    throw new Error(`${failure}: ${(cause as Error).message}`, { cause });
  }
}

function allMemory(): number {
  return Math.min(loadOs().totalmem(), process.constrainedMemory() || Infinity);
}
