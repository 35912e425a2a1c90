// Replacing a process without a crash: retire(), restart(), overlap, and the exit event's cause.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { createWorker, WorkerStartError } from 'sturdy-workers';

import {
  abandon,
  collect,
  DRIVERS,
  failureOf,
  fixture,
  nextEvent,
  runIn,
  scratch,
  startPool,
  startRuntime,
  starts,
  startWorker,
  times,
} from './support/index.mjs';
import { freePort } from './support/ports.mjs';

const RETIRE = '() => context.retire()';

for (const driver of DRIVERS) {
  describe(`retire() in a ${driver}`, () => {
    test('keeps the error of its call, and moves unstarted calls on', async (t) => {
      const worker = await startWorker(t, { driver, restart: { maxCrashes: 0 } });
      const crashes = collect(worker, 'crash');
      const old = await worker.send('id');
      const failed = failureOf(
        runIn(worker, "() => { context.retire(); throw new Error('trap'); }"),
      );
      const behind = times(20, () => worker.send('flaky', { times: 0 }));
      assert.equal((await failed).message, 'trap');
      for (const { id, attempt } of await Promise.all(behind)) {
        assert.notEqual(id, old);
        assert.equal(attempt, 1);
      }
      assert.deepEqual(crashes, []);
    });

    test('starts none of the calls that a pool had sent ahead', async (t) => {
      const pool = await startPool(t, { driver, size: 1 });
      const [old] = await Promise.all(times(2_000, () => pool.send('id')));
      const before = times(100, () => pool.send('id'));
      const retired = runIn(pool, RETIRE);
      const after = times(100, () => pool.send('id'));
      assert.deepEqual(new Set(await Promise.all(before)), new Set([old]));
      assert.ok(!(await Promise.all(after)).includes(old));
      await retired;
    });

    test('lets the other running calls finish', async (t) => {
      const { dir, write } = scratch(t);
      const worker = await startWorker(t, { driver, workerData: { dir } });
      const old = await worker.send('id');
      const running = worker.send('untilFile', { name: 'go' });
      await runIn(worker, RETIRE);
      assert.notEqual(await worker.send('id'), old);
      write('go');
      assert.equal((await running).id, old);
    });
  });
}

test('a call after restart() waits for the new process', async (t) => {
  const worker = await startWorker(t);
  const old = worker.pid;
  const [, pid] = await Promise.all([worker.restart(), worker.send('pid')]);
  assert.notEqual(pid, old);
});

test('the old process takes the waiting call if restart() fails', async (t) => {
  const { dir, write } = scratch(t);
  const worker = await startWorker(t, { workerData: { dir } });
  const old = worker.pid;
  write('broken');
  const [error, pid] = await Promise.all([failureOf(worker.restart()), worker.send('pid')]);
  assert.ok(error instanceof WorkerStartError);
  assert.equal(pid, old);
});

describe('with overlap: false, a script that holds a port', () => {
  const ways = {
    reload: [(worker) => worker.reload()],
    restart: [(worker) => worker.restart()],
    retiring: [(worker) => worker.send('retire')],
    recycling: [(worker) => worker.send('pid'), { recycleAfter: { messages: 2 } }],
    'a crash': [(worker) => failureOf(worker.send('die'))],
    'a stuck handler': [
      async (worker) => {
        const exited = nextEvent(worker, 'exit');
        await abandon(worker, (options) => worker.send('never', undefined, options));
        await exited;
      },
      { cancelGraceMs: 0 },
    ],
  };
  for (const [name, [replace, options]] of Object.entries(ways)) {
    test(`is replaced after ${name}`, async (t) => {
      const script = fixture('listener.mjs');
      const workerData = { port: await freePort('127.0.0.1') };
      const worker = await startWorker(t, { script, workerData, overlap: false, ...options });
      const crashes = collect(worker, 'crash');
      const old = await worker.send('pid');
      await replace(worker);
      assert.notEqual(await worker.send('pid'), old);
      assert.equal(crashes.length, name === 'a crash' ? 1 : 0);
    });
  }
});

test('with overlap: false, calls wait for the old process and then for the new', async (t) => {
  const { dir, write } = scratch(t);
  const worker = await startWorker(t, { overlap: false, workerData: { dir } });
  const order = [];
  for (const name of ['exit', 'ready']) worker.on(name, () => order.push(name));
  const started = starts(worker);
  const running = worker.send('untilFile', { name: 'go' });
  await started;
  const reloaded = worker.reload();
  const waiting = worker.send('id');
  write('go');
  assert.notEqual(await waiting, (await running).id);
  await reloaded;
  assert.deepEqual(order, ['exit', 'ready']);
});

test('overlap: false cannot be combined with standby', async () => {
  const options = { script: fixture('worker.mjs'), overlap: false, standby: 1 };
  await assert.rejects(createWorker(options), { name: 'TypeError', message: /overlap.*standby/ });
});

describe('the exit event', () => {
  const ways = {
    crash: [0, (worker) => failureOf(worker.send('die'))],
    close: [0, (worker) => worker.close()],
    reload: [1, (worker) => worker.reload()],
    recycle: [1, (worker) => worker.send('id'), { recycleAfter: { messages: 1 } }],
    retire: [1, (worker) => runIn(worker, RETIRE)],
    stuck: [
      1,
      (worker) => abandon(worker, (options) => worker.send('spin', undefined, options)),
      { cancelGraceMs: 0 },
    ],
  };
  for (const [cause, [replaced, end, options]] of Object.entries(ways)) {
    test(`has the cause '${cause}'`, async (t) => {
      const worker = await startWorker(t, options);
      const [exit] = await Promise.all([nextEvent(worker, 'exit'), end(worker)]);
      assert.deepEqual([exit.cause, exit.expected], [cause, cause !== 'crash']);
      assert.equal(worker.snapshot().totals.replaced, replaced);
    });
  }

  test("has the cause 'idle'", async (t) => {
    const runtime = startRuntime(t, { idleTimeoutMs: 1 });
    const [exit] = await Promise.all([nextEvent(runtime, 'exit'), runtime.send('a', 'id')]);
    assert.equal(exit.cause, 'idle');
  });
});
