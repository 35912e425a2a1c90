// The codec keeps nothing of a value that grows with the value.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { runHost, startWorker, times } from './support/index.mjs';

/** Prints by how many MiB the heap has grown after echoes of values that nobody keeps. */
async function echoAndForget({ createWorker }, script, kind) {
  const { randomBytes } = require('node:crypto');
  const text = (length) => randomBytes(length / 2).toString('hex');
  const table = (count) => Object.fromEntries(Array.from({ length: count }, () => [text(4000), 1]));
  const [count, make] = {
    'wide rows': [
      100,
      (id) =>
        Array(2)
          .fill(table(40 + id))
          .map((row) => ({ ...row })),
    ],
    'long keys': [100, (id) => ({ [text(200_000 + 2 * id)]: 1 })],
    'a long text beyond Latin-1': [1, () => Buffer.alloc(20e6, '語', 'utf16le').toString()],
  }[kind];
  const worker = await createWorker({ script });
  const used = () => {
    // A hidden class goes in one collection, and the keys that only it held in the next.
    for (let pass = 0; pass < 3; pass++) globalThis.gc();
    const { heapUsed, external, arrayBuffers } = process.memoryUsage();
    return (heapUsed + external - arrayBuffers) / 2 ** 20;
  };
  const echo = async (id) => void (await worker.send('echo', make(id)));
  const before = used();
  for (let id = 0; id < count; id++) await echo(id);
  await new Promise(setImmediate);
  console.log(used() - before);
  await worker.close();
}

for (const input of ['wide rows', 'long keys', 'a long text beyond Latin-1']) {
  test(`nothing stays of ${input}`, async (t) => {
    const host = runHost(t, echoAndForget, { input, flags: ['--expose-gc'] });
    const { stdout, stderr, code } = await host.ended;
    assert.equal(code, 0, stderr);
    assert.ok(Number.parseFloat(stdout) < 8, `${stdout.trim()} MiB stayed`);
  });
}

test('rows with long key lists arrive exact, among others and in each other', async (t) => {
  const worker = await startWorker(t);
  // The lists have the same lengths and last key, so they compete for the same slots.
  const row = (kind, inner) => ({ [`${kind}`.repeat(600)]: inner, short: { kind }, last: kind });
  const rows = times(40, (id) => row(id % 7, row(id % 3, id)));
  for (let round = 0; round < 2; round++) assert.deepEqual(await worker.send('echo', rows), rows);
});
