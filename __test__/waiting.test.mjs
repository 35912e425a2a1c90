// No call waits without a bound, and a failure stays with its cause.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import {
  AT_ONCE,
  collect,
  DRIVERS,
  failureOf,
  nextEvent,
  RETRY,
  runIn,
  scratch,
  startPool,
  startRuntime,
  starts,
  startWorker,
} from './support/index.mjs';

const TWICE = { strategy: 'retry' };

for (const driver of DRIVERS) {
  describe(`waiting, ${driver} driver`, () => {
    test('a last retry can wait for a call that comes after the crash', async (t) => {
      const worker = await startWorker(t, {
        driver,
        unexpectedShutdown: TWICE,
        isolateRetriesMs: 20,
      });
      const retried = runIn(worker, async () => {
        if (context.attempt === 1) die();
        while (kept.length === 0) await sleep(2);
        return kept[0];
      });
      await nextEvent(worker, 'crash');
      await runIn(worker, () => kept.push('from a new call'));
      assert.equal(await retried, 'from a new call');
    });

    test('a poison call that outlasts the isolation still fails alone', async (t) => {
      const options = { driver, unexpectedShutdown: TWICE, isolateRetriesMs: 0, restart: AT_ONCE };
      const worker = await startWorker(t, options);
      const innocent = () =>
        runIn(worker, () => (context.attempt === 1 ? (kept.push(0), never()) : sleep(60, 'done')));
      const dieLate = async () => {
        // A call that has not started by the crash would have its first attempt afterwards.
        while (context.attempt === 1 && kept.length < 2) await sleep(2);
        await sleep(30);
        die();
      };
      const [before, poison, after] = [innocent(), failureOf(runIn(worker, dieLate)), innocent()];
      assert.deepEqual([await before, (await poison).attempts, await after], ['done', 2, 'done']);
    });

    test("a retried stream's first item ends its isolation", async (t) => {
      const options = { driver, unexpectedShutdown: TWICE, isolateRetriesMs: Infinity };
      const worker = await startWorker(t, options);
      let sum = 0;
      for await (const item of worker.stream('count', { to: 40, dieAfter: 0 }))
        sum += await worker.send('echo', item);
      assert.equal(sum, 820);
    });

    test('an elastic pool grows past a handler that has timed out', async (t) => {
      const pool = await startPool(t, {
        driver,
        size: { min: 1, max: 2 },
        cancelGraceMs: Infinity,
      });
      await assert.rejects(pool.send('never', 0, { timeout: 20 }), { code: 'ERR_WORKER_TIMEOUT' });
      assert.equal(await pool.send('echo', 1), 1);
    });

    test("a new process's crash loop leaves the old one's calls alone", async (t) => {
      const { dir, write } = scratch(t);
      const worker = await startWorker(t, { driver, workerData: { dir }, restart: false });
      const long = worker.send('untilFile', { name: 'go' });
      const [{ id }] = await starts(worker);
      await worker.reload();
      await assert.rejects(worker.send('die'));
      assert.equal(worker.state, 'failed');
      write('go');
      assert.equal((await long).id, id);
    });
  });
}

test('ten poison calls among a hundred good ones fail only themselves', async (t) => {
  const pool = await startPool(t, { size: 1, unexpectedShutdown: TWICE, restart: { delayMs: 0 } });
  const calls = Array.from({ length: 110 }, (_, at) => pool.send(at < 10 ? 'die' : 'echo'));
  const outcomes = (await Promise.allSettled(calls)).map(({ reason }) => reason?.code ?? 'ok');
  assert.deepEqual(outcomes, [...Array(10).fill('ERR_WORKER_CRASHED'), ...Array(100).fill('ok')]);
});

test('a script whose every call crashes still fails the worker', async (t) => {
  const restart = { delayMs: 0, maxCrashes: 3 };
  const worker = await startWorker(t, { unexpectedShutdown: RETRY, restart });
  const failures = collect(worker, 'failed');
  const errors = await Promise.all(Array.from({ length: 20 }, () => failureOf(worker.send('die'))));
  assert.deepEqual([failures.length, errors.at(-1).code], [1, 'ERR_WORKER_CRASH_LOOP']);
});

describe('behind streams that nobody reads', { concurrency: true }, () => {
  const timedOut = { code: 'ERR_WORKER_TIMEOUT', message: /behind streams that nobody reads/ };

  test('a queued call times out', async (t) => {
    const pool = await startPool(t, { size: 1 });
    const stream = pool.stream('count', { to: Infinity });
    await assert.rejects(pool.send('echo', 1, { timeout: 10 }), timedOut);
    assert.equal((await stream.next()).value, 1);
  });

  test('so does a call whose key waits for room', async (t) => {
    const runtime = startRuntime(t, { maxWorkers: 1 });
    const stream = runtime.stream('a', 'count', { to: Infinity });
    await assert.rejects(runtime.send('b', 'echo', 1, { timeout: 10 }), timedOut);
    assert.equal((await stream.next()).value, 1);
  });

  test('and a call that a blocked worker does not start', async (t) => {
    const worker = await startWorker(t, { cancelGraceMs: 0 });
    const stream = worker.stream('count', { to: Infinity });
    const blocked = nextEvent(worker, 'message');
    await runIn(worker, () => {
      const timer = setInterval(() => {
        if (kept[0] < 16) return;
        clearInterval(timer);
        server.emit('blocking');
        block(Infinity);
      }, 2);
    });
    await blocked;
    await assert.rejects(
      worker.send('echo', 1, { timeout: 50 }),
      /waiting for the worker to start/,
    );
    await stream.return();
  });
});

test('aborting every other waiting call leaves the rest in order', async (t) => {
  const { dir, log, write } = scratch(t);
  const worker = await startWorker(t, { workerData: { dir } });
  const blocker = worker.send('untilFile', { name: 'go', blocking: true });
  await starts(worker);
  const controller = new AbortController();
  const lines = Array.from({ length: 2000 }, (_, at) => String(at));
  const calls = lines.map((line) =>
    worker.send('record', line, line % 2 ? { signal: controller.signal } : {}),
  );
  const settled = Promise.allSettled(calls);
  controller.abort();
  write('go');
  await Promise.all([blocker, settled]);
  const even = (line) => line % 2 === 0;
  assert.deepEqual(log().filter(even), lines.filter(even));
  assert.equal(worker.snapshot().inFlight, 0);
});
