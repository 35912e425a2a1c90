// `map` with `settled: true`.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { AT_ONCE, failureOf, startPool, startRuntime, startWorker } from './support/index.mjs';

const settled = true;

async function readInto(results, iterator) {
  for await (const result of iterator) results.push(result);
  return results;
}

test('a throw, a crash and an unsendable item each cost only their own result', async (t) => {
  const pool = await startPool(t, { size: 2, restart: AT_ONCE });
  const items = ['() => 1', '() => JSON.parse("{")', '() => die()', Symbol('x'), '() => 5'];
  const results = await readInto([], pool.map('run', items, { settled, concurrency: 1 }));
  assert.deepEqual(results[0], { status: 'fulfilled', value: 1, item: items[0] });
  assert.deepEqual(Object.keys(results[1]), ['status', 'reason', 'item']);
  assert.deepEqual(
    results.map(({ value, reason }) => value ?? reason.name),
    [1, 'SyntaxError', 'WorkerCrashedError', 'WorkerMessageError', 5],
  );
  assert.deepEqual(
    results.map(({ item }) => item),
    items,
  );
});

test('unordered results carry the very item that they are for', async (t) => {
  const items = [{ n: 1 }, { n: 2 }, { n: 3 }];
  const map = startRuntime(t).map('key', 'echo', items, { settled, ordered: false });
  const results = await readInto([], map);
  assert.equal(results.length, 3);
  for (const { value, item } of results) assert.equal(item, items[value.n - 1]);
});

test('a source that fails, and an abort, still end the map', async (t) => {
  const worker = await startWorker(t);
  function* failing() {
    yield 1;
    throw new RangeError('no more');
  }
  const results = [];
  await assert.rejects(readInto(results, worker.map('echo', failing(), { settled })), RangeError);
  assert.deepEqual(results, [{ status: 'fulfilled', value: 1, item: 1 }]);

  const controller = new AbortController();
  const next = worker.map('never', [1], { settled, signal: controller.signal }).next();
  controller.abort('enough');
  assert.equal(await failureOf(next), 'enough');
});

test('closing the handle ends an endless map, after a result for each item that it took', async (t) => {
  const worker = await startWorker(t);
  let taken = 0;
  function* endless() {
    for (;;) yield taken++;
  }
  const map = worker.map('echo', endless(), { settled, concurrency: 4 });
  const results = [(await map.next()).value];
  await worker.close();
  await assert.rejects(readInto(results, map), { name: 'WorkerClosedError' });
  assert.equal(results.length, taken);
  assert.equal(results.at(-1).status, 'rejected');
});
