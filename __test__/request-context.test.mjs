// `meta`, `wrap`, and the totals by message type.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { failureOf, fixture, RETRY, scratch, times } from './support/index.mjs';
import { plainPool, plainWorker, toArray } from './support/plain.mjs';

test('meta is as it was at the send, on every attempt', async (t) => {
  for (const middleware of [[], async () => {}]) {
    const worker = await plainWorker(t, { unexpectedShutdown: RETRY, middleware });
    const meta = { ids: new Set([1]) };
    const call = worker.send('meta', [2], { meta });
    meta.ids.add(2);
    assert.deepEqual(await call, { ids: new Set([1]) });
    assert.equal(await worker.send('meta'), undefined);
    await assert.rejects(
      worker.send('meta', [], { meta: { log() {} } }),
      /meta\.log is a function/,
    );
  }
});

test('middleware sees and sets meta, and a step that knows nothing of it keeps it', async (t) => {
  const seen = [];
  const middleware = [
    (message, direction) => {
      seen.push(message.meta);
      if (direction === 'outgoing') message.meta = `${message.meta} and set`;
    },
    ({ type, payload, tx }) => ({ type, payload, tx }),
  ];
  const worker = await plainWorker(t, { middleware });
  assert.equal(await worker.send('meta', [], { meta: 'given' }), 'given and set');
  assert.deepEqual(seen, ['given', 'given and set']);
});

test('wrap runs around handlers and generators, the first outermost', async (t) => {
  const worker = await plainWorker(t, { workerData: { wraps: true } });
  const api = worker.proxy({ meta: 7 });
  assert.deepEqual([await api.stored(), await api.meta()], [['stored', 7, 'inner'], 7]);
  for (const items of [api.count(40), worker.stream('count', [40], { meta: 7 })])
    assert.deepEqual(
      await toArray(items),
      Array.from({ length: 40 }, () => ['count', 7, 'inner']),
    );
});

test('a generator keeps its contexts under wrappers that iterate it', async (t) => {
  const pool = await plainPool(t, { size: 1, module: fixture('iterating-wrap.mjs') });
  for (const type of ['plain', 'asynchronous', 'promised']) {
    for (const open of [pool.proxy({ meta: 7 })[type], () => pool.stream(type, [], { meta: 7 })]) {
      const items = open();
      for (let count = 0; count < 40; count++) assert.equal((await items.next()).value, 'inner 7');
      await items.return();
      assert.deepEqual(await toArray(pool.stream('takeEndings')), [
        'inner',
        'inner wrapper in outer',
        'outer wrapper in undefined',
      ]);
    }
  }
});

test('a snapshot counts by message type, and only so many types', async (t) => {
  const worker = await plainWorker(t, { unexpectedShutdown: RETRY });
  await worker.send('meta', [1]);
  await failureOf(worker.send('idle', [], { timeout: 250 }));
  await Promise.allSettled(Array.from({ length: 150 }, (_, at) => worker.send(`unknown ${at}`)));
  const { byType, totals } = worker.snapshot();
  assert.deepEqual(byType.meta.totals, {
    sent: 1,
    completed: 1,
    failed: 0,
    retried: 1,
    timedOut: 0,
  });
  assert.deepEqual(byType.idle.totals, {
    sent: 1,
    completed: 0,
    failed: 1,
    retried: 0,
    timedOut: 1,
  });
  assert.ok(byType.idle.runMs.max >= 20);
  assert.deepEqual(
    [Object.keys(byType).length, byType['(other)'].totals.sent, totals.sent],
    [101, 52, 152],
  );
});

test('what a handler stores reaches no call that was sent ahead behind it', async (t) => {
  const module = scratch(t).write(
    'stores.cjs',
    `const storage = new (require('node:async_hooks').AsyncLocalStorage)();
    exports.swap = (value) => {
      const found = storage.getStore();
      storage.enterWith(value);
      return value % 2 === 0 ? found : new Promise((resolve) => setImmediate(resolve, found));
    };`,
  );
  const pool = await plainPool(t, { module, size: 1 });
  const found = await Promise.all(times(2000, (at) => pool.send('swap', [at])));
  assert.deepEqual(new Set(found), new Set([undefined]));
});
