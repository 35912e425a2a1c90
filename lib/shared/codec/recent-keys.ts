// Keys recur from message to message, and one that V8 has seen before is much cheaper to use.

import { LONGEST_SHORT_STRING } from './tags';

/**
 * A slot is found with a bit mask, so this is a power of two. It leaves room for the keys of many
 * kinds of object.
 */
const SLOTS = 1024;

const keys = Array<string>(SLOTS).fill('');
/** Their bytes, which are quicker to compare than their characters. */
const keyBytes = new Uint8Array(SLOTS * LONGEST_SHORT_STRING);

/** For Latin-1 of at most `LONGEST_SHORT_STRING` bytes. */
export function keyAt(bytes: Buffer, at: number, length: number): string {
  let slot = length;
  for (let index = 0; index < length; index++) slot = (slot * 31 + bytes[at + index]) & (SLOTS - 1);
  const start = slot * LONGEST_SHORT_STRING;
  let same = 0;
  while (same < length && keyBytes[start + same] === bytes[at + same]) same++;
  if (same === length && keys[slot].length === length) return keys[slot];
  const key = bytes.toString('latin1', at, at + length);
  for (let index = same; index < length; index++) keyBytes[start + index] = bytes[at + index];
  return (keys[slot] = key);
}
