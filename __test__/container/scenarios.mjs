// What a host must live through in a cgroup with `memory.oom.group`. Each scenario is a host of its
// own, which must end with its `status`, or else with 0.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

import { createPool, createWorker } from 'sturdy-workers';

export const LIMIT_MB = 400;
const KILLED = 128 + 9;

/** Under emulation, Node takes many seconds to start. */
const OPTIONS = {
  module: new URL('jobs.mjs', import.meta.url),
  timeout: { WORKER_STARTUP: 150_000 },
};
const start = (options) => createWorker({ ...OPTIONS, ...options });

const mebibytesIn = (name) => readFileSync(`${process.env.GROUP}/memory.${name}`, 'utf8') / 2 ** 20;
const unused = () => LIMIT_MB - mebibytesIn('current');

/** The call must fill the group, and be killed in the function of its name. */
async function assertStopped(handle, job) {
  const [used, began] = [mebibytesIn('current'), performance.now()];
  const error = await handle.send(job).catch((error) => error);
  const peak = mebibytesIn('peak');
  const rate = ((peak - used) / (performance.now() - began)) * 1000;
  console.log(`  ${job}: stopped at ${peak.toFixed()} MiB, growing by ${rate.toFixed()} MiB/s`);
  assert.equal(error.diagnosis, 'out-of-memory', error);
  assert.match(error.message, new RegExp(`${job} \\(jobs\\.mjs:\\d+`));
}

export const SCENARIOS = {
  buffers: {
    async run() {
      const worker = await start();
      assert.equal(readFileSync(`/proc/${worker.pid}/oom_score_adj`, 'utf8'), '0\n');
      // By then the guard rests, and the call has to wake it.
      await sleep(3000);
      await assertStopped(worker, 'fillBuffers');
      assert.equal(await worker.send('pid'), worker.pid);
    },
  },

  heap: {
    async run() {
      const execArgv = [`--max-old-space-size=${LIMIT_MB * 4}`];
      await assertStopped(await start({ execArgv, restart: false }), 'fillHeap');
    },
  },

  'one-of-several': {
    async run() {
      const [large, pool] = await Promise.all([
        start(),
        createPool({ ...OPTIONS, size: 2, restart: false }),
      ]);
      await large.send('keep', [220]);
      await assertStopped(pool, 'fillBuffers');
      await Promise.all([large.send('pid'), pool.send('pid')]);
      assert.deepEqual([large.snapshot().totals.crashes, pool.snapshot().totals.crashes], [0, 1]);
    },
  },

  subprocess: {
    async run() {
      const worker = await start({ restart: false });
      await assert.rejects(worker.send('fillSubprocess'), { diagnosis: 'out-of-memory' });
    },
  },

  'between-calls': {
    async run() {
      const worker = await start({ restart: false });
      await worker.send('leakLater');
      // An idle worker does not keep its host alive.
      const alive = setInterval(() => {}, 1000);
      const [crash] = await once(worker, 'crash');
      clearInterval(alive);
      assert.equal(crash.diagnosis, 'out-of-memory');
    },
  },

  'page-cache': {
    async run() {
      const worker = await start({ restart: false });
      await worker.send('readDisk', [LIMIT_MB + 50]);
      assert.ok(unused() < 8, `the cache left ${unused()} MiB unused`);
      await worker.send('keep', [200]);
      await assert.rejects(worker.send('fillBuffers'), { diagnosis: 'out-of-memory' });
    },
  },

  level: {
    async run() {
      const worker = await start({ restart: false });
      while (unused() > LIMIT_MB * 0.05) {
        await worker.send('keep', [2]);
        await sleep(20);
      }
      for (const end = Date.now() + 8000; Date.now() < end; await sleep(20))
        await worker.send('pid');
      console.log(`  level at ${mebibytesIn('current').toFixed()} MiB`);
    },
  },

  // This shows that the kernel does kill the host, and so that the others can fail.
  unprotected: {
    status: KILLED,
    async run() {
      const worker = await start({ protectHost: false });
      await worker.send('fillBuffers').catch(() => {});
    },
  },
};
