import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import {
  collect,
  DRIVERS,
  RETRY,
  scratch,
  startPool,
  starts,
  startWorker,
  until,
} from './support/index.mjs';

for (const driver of DRIVERS) {
  describe(`reload, ${driver} driver`, () => {
    async function versioned(t, start, options) {
      const files = scratch(t);
      files.write('version', 'old');
      const worker = await start(t, { driver, workerData: { dir: files.dir }, ...options });
      files.write('version', 'new');
      return { ...files, worker };
    }

    test('fresh code serves while the old process finishes its call', async (t) => {
      const { worker, write } = await versioned(t, startWorker);
      const running = worker.send('untilFile', { name: 'go' });
      await starts(worker);
      await worker.reload();
      assert.equal(await worker.send('version'), 'new');
      write('go');
      assert.equal((await running).version, 'old');
    });

    test('if the new code cannot start, the old serves on', async (t) => {
      const { worker, write, remove } = await versioned(t, startWorker);
      write('broken');
      await assert.rejects(worker.reload(), /WorkerStartError.*broken on purpose/);
      assert.deepEqual(
        [await worker.send('version'), worker.snapshot().totals.crashes],
        ['old', 0],
      );
      remove('broken');
      await Promise.all([worker.reload(), worker.reload()]);
      assert.equal(await worker.send('version'), 'new');
    });

    test('under constant load no call fails and none runs twice', async (t) => {
      const { worker, log } = await versioned(t, startWorker);
      const state = { sent: 0, done: false };
      const ids = new Set();
      const load = async () => {
        while (!state.done) ids.add((await worker.send('record', state.sent++)).id);
      };
      const loads = Array.from({ length: 16 }, load);
      for (let round = 1; round <= 4; round++) {
        await worker.reload();
        await until(() => ids.size > round);
      }
      state.done = true;
      await Promise.all(loads);
      assert.deepEqual(
        log()
          .map(Number)
          .toSorted((a, b) => a - b),
        [...Array(state.sent).keys()],
      );
    });

    test('spares are renewed too', async (t) => {
      const { worker } = await versioned(t, startWorker, { standby: 1, unexpectedShutdown: RETRY });
      await worker.reload();
      await until(() => worker.snapshot().standby === 1);
      await worker.send('flaky', { times: 1 });
      assert.equal(await worker.send('version'), 'new');
    });

    test('a pool reloads one worker at a time', async (t) => {
      const { worker: pool } = await versioned(t, startPool, { size: 3 });
      const ready = collect(pool, 'ready');
      const serving = [];
      pool.on('ready', () =>
        serving.push(pool.snapshot().workers.filter(({ state }) => state === 'ready').length),
      );
      await pool.reload();
      assert.deepEqual(
        [ready.map(({ workerIndex }) => workerIndex), serving],
        [
          [0, 1, 2],
          [3, 3, 3],
        ],
      );
      assert.deepEqual(await pool.broadcast('version'), ['new', 'new', 'new']);
    });

    test('closing during a reload rejects it', async (t) => {
      const worker = await startWorker(t, { driver });
      await Promise.all([
        assert.rejects(worker.reload(), { message: 'Worker closed' }),
        worker.close(),
      ]);
    });
  });
}
