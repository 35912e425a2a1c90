import assert from 'node:assert/strict';
import { test } from 'node:test';

import { DRIVERS, nextEvent, notEmulated, scratch, starts, startWorker } from './support/index.mjs';

for (const driver of DRIVERS) {
  test(`higher priority goes first, and ties keep their order, ${driver} driver`, async (t) => {
    const { dir, log, write } = scratch(t);
    const worker = await startWorker(t, { driver, workerData: { dir }, maxInFlight: 1 });
    const calls = [worker.send('untilFile', { name: 'go' })];
    for (const [line, priority] of Object.entries({
      a: 0,
      b: 5,
      c: -1,
      d: 5,
      e: undefined,
      f: 0.5,
      g: -Infinity,
    })) {
      calls.push(worker.send('record', line, { priority }));
    }
    write('go');
    await Promise.all(calls);
    assert.equal(log().join(''), 'bdfaecg');
  });

  test(`a full queue refuses, then drains, ${driver} driver`, async (t) => {
    const { dir, write } = scratch(t);
    const worker = await startWorker(t, {
      driver,
      workerData: { dir },
      maxInFlight: 2,
      maxQueue: 2,
    });
    const send = () => worker.send('untilFile', { name: 'go' });
    const calls = [send(), send(), send()];
    assert.equal(worker.needsDrain, false);
    calls.push(send());
    assert.equal(worker.needsDrain, true);
    const running = starts(worker, 2);
    await assert.rejects(send(), {
      name: 'WorkerQueueFullError',
      code: 'ERR_WORKER_QUEUE_FULL',
      message: /maxQueue is 2/,
    });
    await running;
    assert.deepEqual([worker.snapshot().inFlight, worker.snapshot().queued], [2, 2]);
    write('go');
    await Promise.all([nextEvent(worker, 'drain'), ...calls]);
    assert.equal(worker.needsDrain, false);
  });
}

test(
  'the default queue takes 100,000 calls and no more',
  notEmulated('they outlast their timeout'),
  async (t) => {
    const { dir, write } = scratch(t);
    const worker = await startWorker(t, { workerData: { dir }, maxInFlight: 1 });
    const first = worker.send('untilFile', { name: 'go' });
    const controller = new AbortController();
    const calls = Array.from({ length: 100_000 }, () =>
      worker.send('echo', 1, { signal: controller.signal }),
    );
    await assert.rejects(worker.send('echo'), { code: 'ERR_WORKER_QUEUE_FULL' });
    controller.abort();
    write('go');
    await Promise.allSettled([first, ...calls]);
    assert.deepEqual([worker.snapshot().queued, worker.snapshot().totals.completed], [0, 1]);
  },
);
