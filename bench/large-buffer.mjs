// A large buffer that goes to a worker and back again and again, in each way that there is.

import assert from 'node:assert/strict';
import { createRequire } from 'node:module';

import { CONTESTANTS, OURS, script } from './contestants.mjs';

export const COPYING = `${OURS} (copying)`;
export const TRANSFERRING = 'piscina (transferring)';

const BYTES = 64 << 20;

/** Resolves to a function that makes one round trip. */
export async function openLargeBuffer(contestant) {
  if (contestant === TRANSFERRING) {
    const { Piscina } = createRequire(import.meta.url)('piscina');
    const pool = new Piscina({ filename: script('tasks'), minThreads: 1, maxThreads: 1 });
    const mark = (bytes) => pool.run(bytes, { name: 'markAndMove', transferList: [bytes.buffer] });
    return caller(new Uint8Array(BYTES), mark);
  }
  const { createSharedBuffer } = await import('../dist/index.mjs');
  const { call } = await CONTESTANTS[OURS]({ size: 1 });
  const bytes = contestant === COPYING ? Buffer.alloc(BYTES) : createSharedBuffer(BYTES);
  return caller(bytes, (sent) => call('mark', sent));
}

function caller(first, mark) {
  let bytes = first.fill(1);
  return async () => {
    const expected = (bytes.at(-1) + 1) % 256;
    bytes = await mark(bytes);
    if (bytes.length !== BYTES || bytes.at(-1) !== expected) assert.fail('a wrong reply');
  };
}
