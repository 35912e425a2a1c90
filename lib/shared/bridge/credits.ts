// What a stream's item takes of its window. The core holds the worker to the same count.

import { BYTES_PER_CREDIT, MOST_CREDITS_PER_ITEM } from './protocol';

export function creditsFor(itemBytes: number): number {
  return Math.min(1 + Math.floor(itemBytes / BYTES_PER_CREDIT), MOST_CREDITS_PER_ITEM);
}
