import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, test } from 'node:test';

import {
  DRIVERS,
  events,
  failureOf,
  needsProc,
  nextEvent,
  onEnd,
  RETRY,
  runHost,
  scratch,
  startPool,
  starts,
  until,
} from './support/index.mjs';

const statesOf = (pool) => pool.snapshot().workers.map(({ state }) => state);

for (const driver of DRIVERS) {
  describe(`pools, ${driver} driver`, () => {
    test('calls go to the least busy worker', async (t) => {
      const pool = await startPool(t, { driver, size: 3, maxInFlight: 10 });
      const calls = Array.from({ length: 6 }, () => pool.send('held'));
      await starts(pool, 6);
      assert.deepEqual(
        pool.snapshot().workers.map(({ inFlight }) => inFlight),
        [2, 2, 2],
      );
      await pool.broadcast('open');
      assert.equal(new Set((await Promise.all(calls)).map(({ id }) => id)).size, 3);
    });

    test('an affinity key sticks to a worker, and keys spread', async (t) => {
      const pool = await startPool(t, { driver, size: 3 });
      const round = () =>
        Promise.all([...'abcdefghijkl', 7].map((affinity) => pool.send('id', 0, { affinity })));
      const ids = await round();
      assert.deepEqual(await round(), ids);
      assert.deepEqual(new Set(ids), new Set(await pool.broadcast('id')));
    });

    test('an elastic pool grows with its queue and shrinks when idle', async (t) => {
      const { dir, write } = scratch(t);
      const pool = await startPool(t, {
        driver,
        workerData: { dir },
        size: { min: 1, max: 3 },
        idleTimeoutMs: 30,
      });
      assert.deepEqual(statesOf(pool), ['ready']);
      const calls = Array.from({ length: 5 }, () => pool.send('untilFile', { name: 'go' }));
      await starts(pool, 3);
      assert.deepEqual([statesOf(pool).length, pool.snapshot().queued], [3, 2]);
      write('go');
      await Promise.all([events(pool, 'exit', 2), ...calls]);
      assert.deepEqual([statesOf(pool), pool.snapshot().totals.crashes], [['ready'], 0]);
    });

    test('a pool can shrink to nothing and come back', async (t) => {
      const pool = await startPool(t, { driver, size: { min: 0, max: 2 }, idleTimeoutMs: 10 });
      await until(() => statesOf(pool).length === 0);
      assert.deepEqual(
        [pool.state, await pool.broadcast('id'), await pool.send('echo', 1)],
        ['ready', [], 1],
      );
    });

    test("a crash touches only its worker's calls", async (t) => {
      const { dir, write } = scratch(t);
      const pool = await startPool(t, { driver, workerData: { dir }, size: 2 });
      const neighbour = pool.send('untilFile', { name: 'go' });
      const [{ id }] = await starts(pool);
      await assert.rejects(pool.send('die'), { code: 'ERR_WORKER_CRASHED' });
      write('go');
      assert.equal((await neighbour).id, id);
    });

    test('the pool fails when all workers have, and one can be restarted', async (t) => {
      const pool = await startPool(t, { driver, size: 2, restart: { maxCrashes: 0 } });
      await assert.rejects(pool.send('die'), { code: 'ERR_WORKER_CRASHED' });
      assert.deepEqual([pool.state, statesOf(pool)], ['ready', ['failed', 'ready']]);
      const ids = await Promise.all(
        [...'abcdef'].map((affinity) => pool.send('id', 0, { affinity })),
      );
      assert.equal(new Set(ids).size, 1);
      await pool.restart(0);
      assert.deepEqual(
        [statesOf(pool), (await pool.broadcast('id'))[1]],
        [['ready', 'ready'], ids[0]],
      );
      await assert.rejects(pool.restart(2), /RangeError: workerIndex.*from 0 to 1/);
      await Promise.all([failureOf(pool.broadcast('die')), nextEvent(pool, 'failed')]);
      await assert.rejects(pool.send('echo'), { code: 'ERR_WORKER_CRASH_LOOP' });
      await assert.rejects(pool.broadcast('echo'), { code: 'ERR_WORKER_CRASH_LOOP' });
    });

    test('failFast fails the pool with its first worker', async (t) => {
      const pool = await startPool(t, {
        driver,
        size: 2,
        failFast: true,
        restart: { maxCrashes: 0 },
      });
      const errors = await Promise.all(
        [pool.send('never'), pool.send('die'), pool.send('echo')].map(failureOf),
      );
      assert.deepEqual(
        [pool.state, ...errors.map(({ code }) => code)],
        ['failed', ...Array(3).fill('ERR_WORKER_CRASH_LOOP')],
      );
      await pool.restart();
      assert.equal((await pool.broadcast('id')).length, 2);
    });

    test('a pool whose script is broken does not start', async (t) => {
      const { dir, write } = scratch(t);
      write('broken');
      await assert.rejects(
        startPool(t, { driver, size: 3, workerData: { dir } }),
        /WorkerStartError.*broken on purpose/,
      );
    });
  });
}

test('killing every worker at once settles every call and refills the pool', async (t) => {
  const pool = await startPool(t, { size: 3, unexpectedShutdown: RETRY });
  const running = [1, 2, 3].map((value) => pool.send('held', value));
  const queued = [4, 5].map((value) => pool.send('echo', value));
  const pids = (await starts(pool, 3)).map(({ pid }) => pid);
  for (const pid of pids) process.kill(pid, 'SIGKILL');
  assert.deepEqual(
    (await Promise.all(running)).map(({ value, attempt }) => [value, attempt]),
    [
      [1, 2],
      [2, 2],
      [3, 2],
    ],
  );
  assert.deepEqual(await Promise.all(queued), [4, 5]);
  assert.equal(new Set([...pids, ...(await pool.broadcast('pid'))]).size, 6);
});

const printSize = async ({ createPool }, script) =>
  console.log(String((await createPool({ script })).snapshot().workers.length));
const needsTaskset = {
  skip: needsProc.skip || (spawnSync('taskset', ['--version']).error && 'taskset is missing'),
};

test('the default size follows the affinity mask', needsTaskset, async (t) => {
  const [, cpu] = fs.readFileSync('/proc/self/status', 'utf8').match(/Cpus_allowed_list:\s*(\d+)/);
  const { stdout } = await runHost(t, printSize, {
    command: 'taskset',
    flags: ['-c', cpu, process.execPath],
  }).ended;
  assert.equal(stdout, '1\n');
});

test(
  'on one core, a burst of calls runs although its host then blocks',
  needsTaskset,
  async (t) => {
    const main = async ({ createWorker }, script, { dir }) => {
      const fs = require('node:fs');
      const worker = await createWorker({ script, workerData: { dir } });
      for (let round = 0; round < 30; round++) {
        const calls = Array.from({ length: 50 }, () => worker.send('echo', round));
        calls.push(worker.send('run', `() => fs.writeFileSync('${dir}/${round}', '')`));
        while (!fs.existsSync(`${dir}/${round}`))
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
        await Promise.all(calls);
      }
      console.log('done');
    };
    const [, cpu] = fs
      .readFileSync('/proc/self/status', 'utf8')
      .match(/Cpus_allowed_list:\s*(\d+)/);
    const options = { command: 'taskset', flags: ['-c', cpu, process.execPath] };
    const { stdout } = await runHost(t, main, { ...options, input: { dir: scratch(t).dir } }).ended;
    assert.equal(stdout, 'done\n');
  },
);

test('the default size follows a cgroup quota', needsProc, async (t) => {
  const [, own] =
    fs.readFileSync('/proc/self/cgroup', 'utf8').match(/^\d+:(?:\w+,)*cpu(?:,\w+)*:(.*)/m) ?? [];
  const [parent, file] =
    own === undefined
      ? ['/sys/fs/cgroup', 'cpu.max']
      : [`/sys/fs/cgroup/cpu${own}`, 'cpu.cfs_quota_us'];
  const group = `${parent}/sturdy-test-${process.pid}`;
  try {
    fs.mkdirSync(group);
    onEnd(
      t,
      async () => (
        await until(() => fs.readFileSync(`${group}/cgroup.procs`, 'utf8') === ''),
        fs.rmdirSync(group)
      ),
    );
    fs.writeFileSync(`${group}/${file}`, '100000');
  } catch (error) {
    return t.skip(`no cgroup can be made here: ${error.code}`);
  }
  const flags = ['-c', `echo $$ > ${group}/cgroup.procs && exec "$@"`, 'sh', process.execPath];
  assert.equal((await runHost(t, printSize, { command: 'sh', flags }).ended).stdout, '1\n');
});
