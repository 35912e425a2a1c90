import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';

import { failureOf, RETRY, times, until } from './support/index.mjs';
import { gates, plainPool, plainRuntime, plainWorker, toArray } from './support/plain.mjs';

const argumentsOf = (...values) => values.map((value) => [value]);

function counting(count, ...rest) {
  const state = { taken: 0, closed: false };
  state.items = (function* () {
    try {
      while (state.taken < count) yield [state.taken++, ...rest];
    } finally {
      state.closed = true;
    }
  })();
  return state;
}

test('results come in order, through a crash, and items are taken only as they are consumed', async (t) => {
  const pool = await plainPool(t, { unexpectedShutdown: RETRY });
  const source = counting(3000, 1234);
  const results = pool.map('double', source.items, { concurrency: 5 });
  assert.equal(source.taken, 0);
  let consumed = 0;
  for await (const result of results) {
    assert.equal(result, 2 * consumed++);
    assert.ok(source.taken <= consumed + 5);
  }
  assert.deepEqual([consumed, pool.snapshot().totals.retried], [3000, 1]);
});

test('unordered results come as they are ready', async (t) => {
  const { expose, open } = gates();
  const results = (await plainPool(t, { expose })).map('gated', argumentsOf('a', 'b'), {
    ordered: false,
  });
  for (const value of ['b', 'a']) {
    open(value);
    assert.deepEqual(await results.next(), { done: false, value });
  }
  assert.equal((await results.next()).done, true);
});

test('a result does not wait for the next item of a slow source', async (t) => {
  const items = new PassThrough({ objectMode: true });
  const results = plainRuntime(t).map('key', 'double', items);
  items.write([1]);
  assert.equal((await results.next()).value, 2);
  const pending = results.next();
  await results.return();
  assert.deepEqual([(await pending).done, items.destroyed], [true, true]);
});

test('an error comes after the results before it, and cancels the rest', async (t) => {
  const { expose, open, reached } = gates();
  const pool = await plainPool(t, { expose });
  const results = pool.map('gated', argumentsOf('a', 'bad', 'c', 'd', 'e'));
  const first = results.next();
  await reached('a');
  open('bad');
  await until(() => pool.snapshot().totals.failed === 4);
  open('a');
  assert.equal((await first).value, 'a');
  async function consumer() {
    await results.next();
  }
  assert.match(
    (await failureOf(consumer())).stack,
    /^RangeError: bad item\n.*gated[^]*async consumer/,
  );
  assert.equal((await results.next()).done, true);
  open('c');
});

test("a source's error comes after its items", async (t) => {
  const pool = await plainPool(t);
  async function* items() {
    yield* argumentsOf(1, 2);
    throw new RangeError('broken');
  }
  for (const ordered of [true, false]) {
    const results = pool.map('double', items(), { ordered });
    assert.equal((await results.next()).value + (await results.next()).value, 6);
    await assert.rejects(results.next(), /broken/);
  }
});

test('break, a signal and a close each end the calls and the source', async (t) => {
  const pool = await plainPool(t);
  const ends = {
    break: (results) => results.return(),
    signal: (results, controller) => (
      controller.abort(),
      assert.rejects(results.next(), { name: 'AbortError' })
    ),
    close: (results) =>
      Promise.all([pool.close(), assert.rejects(toArray(results), { code: 'ERR_WORKER_CLOSED' })]),
  };
  for (const end of Object.values(ends)) {
    const [source, controller] = [counting(Infinity), new AbortController()];
    const results = pool.map('double', source.items, { signal: controller.signal });
    await results.next();
    await end(results, controller);
    const { inFlight, queued } = pool.snapshot();
    assert.deepEqual([source.closed, inFlight, queued], [true, 0, 0]);
  }
});

test('by default it stays within maxQueue, and bad arguments are named', async (t) => {
  const pool = await plainPool(t, { maxQueue: 0 });
  assert.equal((await toArray(pool.map('double', counting(200).items))).length, 200);
  assert.throws(() => pool.map('double', 5), /The items must be an iterable/);
  assert.throws(() => pool.map('double', [], { concurrency: 0 }), /map options\.concurrency/);
});

test('it waits for a full queue, whatever keeps the calls from starting', async (t) => {
  const options = { maxQueue: 3, unexpectedShutdown: RETRY };
  const maps = [
    plainRuntime(t, options).map('cold', 'double', counting(50).items),
    (await plainPool(t, options)).map('double', counting(50, 20).items, { affinity: 1 }),
    (await plainPool(t, { ...options, middleware: async () => {} })).map(
      'double',
      counting(50, 20).items,
    ),
  ];
  for (const results of maps) assert.equal((await toArray(results)).length, 50);
});

test('it ends although a running call keeps needsDrain true', async (t) => {
  const { expose, open } = gates();
  const worker = await plainWorker(t, { expose });
  const large = worker.send('gated', ['large', Buffer.alloc(64 << 20)]);
  assert.equal((await toArray(worker.map('double', counting(20).items))).length, 20);
  assert.equal(worker.needsDrain, true);
  open('large');
  await large;
});

test('it takes its turns while other senders keep the queue full', async (t) => {
  for (const middleware of [[], () => {}, async () => {}]) {
    const pool = await plainPool(t, { size: 1, maxQueue: 4, middleware });
    let isMapping = true;
    const crowd = times(12, async () => {
      // A call is refused in the next turn of the event loop, so this does not spin.
      for (;;) {
        await pool.send('add', [1, 1]).catch(() => {});
        if (!isMapping) return;
      }
    });
    assert.equal(pool.needsDrain, true);
    const results = await toArray(pool.map('double', counting(50).items));
    isMapping = false;
    assert.deepEqual(
      results,
      times(50, (index) => 2 * index),
    );
    await Promise.all(crowd);
  }
});

test('it has one call at a time in a full queue, and more again after the drain', async (t) => {
  const { expose, open, reached } = gates();
  const worker = await plainWorker(t, { expose });
  const large = worker.send('gated', ['large', Buffer.alloc(64 << 20)]);
  const results = toArray(worker.map('gated', argumentsOf('a', 'b')));
  await reached('a');
  assert.equal(worker.snapshot().totals.sent, 2);
  open('large');
  await Promise.all([large, reached('b')]);
  open('a');
  open('b');
  assert.deepEqual(await results, ['a', 'b']);
});

test('a close, or a bad option, ends a source that is idle', async (t) => {
  const pool = await plainPool(t);
  const [idle, refused] = [new PassThrough(), new PassThrough()];
  assert.throws(() => pool.map('double', refused, { ordered: 1 }), /ordered/);
  const failure = failureOf(pool.map('double', idle).next());
  await pool.close();
  assert.deepEqual(
    [(await failure).code, idle.destroyed, refused.destroyed],
    ['ERR_WORKER_CLOSED', true, true],
  );
});
