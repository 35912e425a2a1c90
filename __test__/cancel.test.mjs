import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { describe, test } from 'node:test';

import { WorkerTimeoutError } from 'sturdy-workers';

import {
  collect,
  DRIVERS,
  failureOf,
  needsSignals,
  nextEvent,
  RETRY,
  runIn,
  scratch,
  starts,
  startWorker,
} from './support/index.mjs';

const aborted = (worker) => nextEvent(worker, 'message', (value) => 'aborted' in value);

for (const driver of DRIVERS) {
  describe(`timeouts and aborts, ${driver} driver`, () => {
    test("a timeout rejects, aborts the handler's signal, and is not retried", async (t) => {
      const worker = await startWorker(t, {
        driver,
        timeout: { untilAborted: 500 },
        unexpectedShutdown: RETRY,
      });
      const id = await worker.send('id');
      const [error, message] = await Promise.all([
        failureOf(worker.send('untilAborted')),
        aborted(worker),
      ]);
      assert.ok(error instanceof WorkerTimeoutError);
      assert.deepEqual(
        { ...error },
        { code: 'ERR_WORKER_TIMEOUT', messageType: 'untilAborted', timeoutMs: 500 },
      );
      assert.deepEqual([message.aborted, await worker.send('id')], ['TimeoutError', id]);
    });

    test('time spent waiting behind other calls does not count', async (t) => {
      for (const maxInFlight of [1, Infinity]) {
        const worker = await startWorker(t, { driver, maxInFlight });
        const calls = [
          runIn(worker, () => block(1300)),
          worker.send('echo', 'in time', { timeout: 1000 }),
        ];
        assert.equal((await Promise.all(calls))[1], 'in time');
      }
    });

    test('aborting A rejects with its reason, and B on the same worker completes', async (t) => {
      const worker = await startWorker(t, { driver });
      const controller = new AbortController();
      const [a, b] = [
        worker.send('untilAborted', 0, { signal: controller.signal }),
        worker.send('held', 'b'),
      ];
      await starts(worker, 2);
      controller.abort('my reason');
      assert.deepEqual(await Promise.all([failureOf(a), aborted(worker)]), [
        'my reason',
        { aborted: 'AbortError' },
      ]);
      await worker.send('open');
      assert.equal((await b).value, 'b');
    });

    test('a call aborted before it started never runs', async (t) => {
      const { dir, log, write } = scratch(t);
      const worker = await startWorker(t, { driver, workerData: { dir }, maxInFlight: 2 });
      const blocker = worker.send('untilFile', { name: 'go', blocking: true });
      await starts(worker);
      const controller = new AbortController();
      const send = (line) => failureOf(worker.send('record', line, { signal: controller.signal }));
      const errors = [send('handed over'), send('queued')];
      controller.abort();
      errors.push(send('aborted beforehand'));
      assert.deepEqual(await Promise.all(errors), Array(3).fill(controller.signal.reason));
      // Over the socket, the order reaches the worker through another thread.
      await new Promise((resolve) => setTimeout(resolve, 200));
      write('go');
      await Promise.all([blocker, worker.send('record', 'wanted')]);
      assert.deepEqual(log(), ['wanted']);
    });

    test('a handler that ignores its signal gets its worker replaced gracefully', async (t) => {
      const { dir, write } = scratch(t);
      const worker = await startWorker(t, { driver, workerData: { dir }, cancelGraceMs: 1500 });
      const exit = nextEvent(worker, 'exit');
      const neighbour = worker.send('untilFile', { name: 'go' });
      const [{ id }] = await starts(worker);
      await Promise.all([
        assert.rejects(worker.send('never', 0, { timeout: 20 })),
        nextEvent(worker, 'ready'),
      ]);
      assert.notEqual(await worker.send('id'), id);
      write('go');
      assert.deepEqual(
        [(await neighbour).id, (await exit).code, worker.snapshot().totals.crashes],
        [id, 0, 0],
      );
    });

    test('a blocked handler gets its worker killed, and the calls behind it go on', async (t) => {
      for (const maxInFlight of [1, Infinity]) {
        const worker = await startWorker(t, {
          driver,
          maxInFlight,
          cancelGraceMs: 50,
          restart: { maxCrashes: 0 },
        });
        const [hung, next] = [worker.send('spin', 0, { timeout: 50 }), worker.send('echo', 'next')];
        await assert.rejects(hung, WorkerTimeoutError);
        assert.equal(await next, 'next');
      }
    });

    test('running neighbours of a blocked handler follow their strategy', async (t) => {
      const worker = await startWorker(t, {
        driver,
        cancelGraceMs: 50,
        unexpectedShutdown: { held: RETRY },
      });
      const crashes = collect(worker, 'crash');
      const [retried, lost] = [worker.send('held'), failureOf(worker.send('never'))];
      await assert.rejects(worker.send('spin', 0, { timeout: 300 }), WorkerTimeoutError);
      assert.deepEqual(
        [(await retried).attempt, (await lost).diagnosis, crashes.length],
        [2, 'unresponsive', 1],
      );
    });

    test('one signal shared by 10,000 calls has one listener, then none', async (t) => {
      const worker = await startWorker(t, { driver });
      for (const abort of [false, true]) {
        const controller = new AbortController();
        const { signal } = controller;
        const calls = Array.from({ length: 10_000 }, () => worker.send('echo', 1, { signal }));
        assert.equal(getEventListeners(signal, 'abort').length, 1);
        if (abort) controller.abort();
        const statuses = new Set((await Promise.allSettled(calls)).map(({ status }) => status));
        assert.deepEqual(
          [[...statuses], getEventListeners(signal, 'abort')],
          [[abort ? 'rejected' : 'fulfilled'], []],
        );
      }
      assert.equal(await worker.send('echo', 2), 2);
    });
  });
}

test(
  'a call that a stopped worker never starts times out, and the worker is replaced',
  needsSignals,
  async (t) => {
    const worker = await startWorker(t, { cancelGraceMs: 50 });
    const { pid } = worker;
    process.kill(pid, 'SIGSTOP');
    await assert.rejects(
      worker.send('echo', 1, { timeout: 50 }),
      /timed out after 50 ms, waiting for the worker to start it/,
    );
    assert.notEqual(await worker.send('pid'), pid);
  },
);

test('WORKER_MESSAGE is the timeout of every type without its own', async (t) => {
  const worker = await startWorker(t, { timeout: { WORKER_MESSAGE: 20, held: 40 } });
  await assert.rejects(worker.send('never'), { code: 'ERR_WORKER_TIMEOUT', timeoutMs: 20 });
  await assert.rejects(worker.send('held'), { code: 'ERR_WORKER_TIMEOUT', timeoutMs: 40 });
});
