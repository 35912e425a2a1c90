import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import {
  DRIVERS,
  nextEvent,
  RETRY,
  runIn,
  startPool,
  startRuntime,
  startWorker,
  until,
} from './support/index.mjs';

async function drain(stream) {
  const items = [];
  try {
    for await (const item of stream) items.push(item);
    return { items };
  } catch (error) {
    return { items, error };
  }
}

const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);

for (const driver of DRIVERS) {
  describe(`streams, ${driver} driver`, () => {
    test("a stream's large payload does not hold up a consumer that waits for the drain", async (t) => {
      const worker = await startWorker(t, { driver });
      const drained = nextEvent(worker, 'drain');
      const stream = worker.stream('count', { to: Infinity, ballast: Buffer.alloc(64 << 20) });
      assert.equal(worker.needsDrain, true);
      await drained;
      assert.equal((await stream.next()).value, 1);
    });

    test('pools and runtimes stream too', async (t) => {
      const [pool, runtime] = [
        await startPool(t, { driver, size: 2 }),
        startRuntime(t, { driver }),
      ];
      const streams = [
        pool.stream('count', { to: 40 }),
        runtime.stream('key', 'count', { to: 40 }),
      ];
      for (const stream of streams) assert.deepEqual(await drain(stream), { items: upTo(40) });
    });

    test('items arrive in order, for several streams at once', async (t) => {
      const worker = await startWorker(t, { driver });
      const counts = [0, 1, 16, 17, 1000];
      const results = await Promise.all(counts.map((to) => drain(worker.stream('count', { to }))));
      assert.deepEqual(
        results,
        counts.map((to) => ({ items: upTo(to) })),
      );
    });

    test('an endless generator waits for its consumer, and break ends it', async (t) => {
      const worker = await startWorker(t, { driver });
      const ended = nextEvent(worker, 'message');
      for await (const item of worker.stream('count', { to: Infinity })) {
        await until(async () => (await runIn(worker, () => kept[0])) > item);
        if (item === 40) break;
      }
      const { endedAt } = await ended;
      assert.ok(endedAt > 40 && endedAt <= 40 + 16, `the generator got to ${endedAt}`);
      assert.equal(worker.snapshot().inFlight, 0);
    });

    test('a generator of large items runs only two ahead', async (t) => {
      const worker = await startWorker(t, { driver });
      const ended = nextEvent(worker, 'message');
      for await (const [item] of worker.stream('count', { to: Infinity, sizes: [15 << 20] })) {
        await until(async () => (await runIn(worker, () => kept[0])) === item + 2);
        if (item === 2) break;
      }
      assert.equal((await ended).endedAt, 4);
    });

    test('items of any size keep flowing', async (t) => {
      const worker = await startWorker(t, { driver });
      // The first sizes lie on both sides of what takes a second credit.
      const sizes = [...upTo(40).map((less) => (2 << 20) - less), 0, 5 << 20, 15 << 20, 0];
      const numbers = [];
      for await (const [item] of worker.stream('count', { to: 50, sizes })) numbers.push(item);
      assert.deepEqual(numbers, upTo(50));
    });

    test('waiting for the consumer does not count towards the timeout', async (t) => {
      const worker = await startWorker(t, { driver });
      const stream = worker.stream('count', { to: 40 }, { timeout: 1000 });
      await sleep(1300);
      assert.deepEqual(await drain(stream), { items: upTo(40) });
    });

    test('an error comes after the items before it', async (t) => {
      const worker = await startWorker(t, { driver });
      const { items, error } = await drain(worker.stream('count', { to: 9, throwAfter: 3 }));
      assert.deepEqual([items, String(error)], [[1, 2, 3], 'RangeError: no more']);
    });

    test('a crash is retried only before the first item', async (t) => {
      const worker = await startWorker(t, { driver, unexpectedShutdown: RETRY });
      assert.deepEqual(await drain(worker.stream('count', { to: 3, dieAfter: 0 })), {
        items: [1, 2, 3],
      });
      const { items, error } = await drain(worker.stream('count', { to: 9, dieAfter: 5 }));
      assert.deepEqual([items, error.code, error.attempts], [upTo(5), 'ERR_WORKER_CRASHED', 1]);
    });

    test('an abort ends the stream with its reason', async (t) => {
      const worker = await startWorker(t, { driver });
      const controller = new AbortController();
      const stream = worker.stream('count', { to: Infinity }, { signal: controller.signal });
      await stream.next();
      controller.abort('enough');
      assert.deepEqual((await Promise.all([drain(stream), nextEvent(worker, 'message')]))[0], {
        items: [],
        error: 'enough',
      });
    });

    test('using the wrong method, or an unclonable item, is explained', async (t) => {
      const worker = await startWorker(t, { driver });
      await assert.rejects(
        worker.send('count', { to: 1 }),
        /WorkerMessageError.*call it with stream\(\)/,
      );
      assert.match(
        String((await drain(worker.stream('echo', [1]))).error),
        /WorkerMessageError.*call it with send\(\)/,
      );
      const { items, error } = await drain(
        worker.stream('run', 'async function* () { yield 1; yield Symbol(); }'),
      );
      assert.deepEqual(items, [1]);
      assert.match(error.message, /The item of 'run' cannot be sent/);
    });

    test('progress arrives in order, before the result, and stops with the call', async (t) => {
      const worker = await startWorker(t, { driver });
      const seen = [];
      const report = () => {
        const { progress, checkpoint } = context;
        for (let step = 1; step <= 100; step++) progress(step);
        kept.push(() => (progress('late'), checkpoint('late')));
        return 'done';
      };
      seen.push(await runIn(worker, report, { onProgress: (step) => seen.push(step) }));
      await runIn(worker, () => kept[0]());
      assert.deepEqual(seen, [...upTo(100), 'done']);
      assert.equal(await runIn(worker, report), 'done');
    });
  });
}
