// The memory of large messages and long strings is reused. What has arrived must never change.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { DRIVERS, packageRoot, runHost, scratch, startWorker, times } from './support/index.mjs';

const KINDS = [
  (id) => Buffer.alloc(100_000, id),
  (id) => [Buffer.alloc(30_000, id), Buffer.alloc(30_000, id + 1), Buffer.alloc(40_000, id + 2)],
  (id) => ({ pixels: new Uint8Array(100_000).fill(id) }),
  (id) => ({ pattern: /left over/, bytes: Buffer.alloc(100_000, id) }),
  (id) => new Error('cloned', { cause: Buffer.alloc(100_000, id) }),
  (id) => `${id}`.padEnd(100_000, 'x'),
];

for (const driver of DRIVERS) {
  test(`large values that are kept survive the messages after them (${driver})`, async (t) => {
    const worker = await startWorker(t, { driver });
    const sent = times(60, (id) => KINDS[id % KINDS.length](id));
    const replies = [];
    for (const value of sent) replies.push(await worker.send('echo', value));
    assert.deepEqual(replies, sent);
  });

  test(`long strings arrive exact, whether they are kept or dropped (${driver})`, async (t) => {
    const worker = await startWorker(t, { driver });
    const text = (id) => `${id} `.padEnd(200_001 + id, ['a', 'ÿ', '語', '\ud800'][id % 4]);
    const kept = new Map();
    for (let id = 0; id < 600; id++) {
      const [, reply] = await worker.send('echo', ['x'.repeat(id % 3), text(id)]);
      assert.ok(reply === text(id), `string ${id} differs`);
      // More than the core holds at a time.
      if (id % 5 < 2) kept.set(id, reply);
    }
    for (const [id, reply] of kept) assert.ok(reply === text(id), `string ${id} has changed`);
  });
}

test('long strings that a program keeps count against its heap', async (t) => {
  const host = runHost(
    t,
    async ({ createWorker }, script) => {
      const worker = await createWorker({ script });
      const kept = [];
      while (kept.length < 400) kept.push(await worker.send('echo', 'x'.repeat(500_000)));
      console.log(process.memoryUsage().heapUsed, kept.length);
      await worker.close();
    },
    { flags: ['--max-old-space-size=1000'] },
  );
  const { stdout, code } = await host.ended;
  assert.equal(code, 0);
  assert.ok(Number.parseInt(stdout) > 140e6, stdout);
});

for (const limit of [{ maxMemoryMb: 4000 }, { recycleAfter: { memoryMb: 4000 } }]) {
  test(`a worker with ${Object.keys(limit)} keeps no strings outside its heap`, async (t) => {
    const script = scratch(t).write(
      'keeper.cjs',
      `const kept = [];
      require(${JSON.stringify(packageRoot)}).startWorkerServer({
        keep: (text) => (kept.push(text), process.memoryUsage().heapUsed),
      });`,
    );
    const worker = await startWorker(t, { script, ...limit });
    const used = await Promise.all(times(80, () => worker.send('keep', 'x'.repeat(500_000))));
    assert.ok(used.at(-1) > 80 * 500_000, `the heap holds ${used.at(-1)} bytes`);
  });
}
