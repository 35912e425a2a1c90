// npm run leaks -- [--scale 0.1]
// Samples the host's resources through long runs, and fails if any keeps growing. Linux only.

import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

import { childPids, statusField } from './proc.mjs';

const { createPool, createSharedBuffer, createWorker } = await import('../dist/index.mjs');
const script = fileURLToPath(new URL('workers/leaky.cjs', import.meta.url));
const { values } = parseArgs({
  options: { scale: { type: 'string', default: '1' }, only: { type: 'string' } },
});
const scaled = (count) => Math.ceil(count * Number(values.scale));

/** The allocator and the JIT settle within this much. */
const RSS_SLACK_MB = 12;
const megabytes = (pid, field = 'VmRSS') => Math.round(statusField(pid, field) / 1024);

async function settle() {
  for (let pass = 0; pass < 3; pass++) {
    globalThis.gc();
    await sleep(500);
  }
}

async function sample(worker) {
  await settle();
  const isZombie = (pid) => /\) Z /.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8'));
  return {
    rssMb: megabytes('self'),
    descriptors: fs.readdirSync('/proc/self/fd').length,
    threads: statusField('self', 'Threads'),
    zombies: childPids().filter(isZombie).length,
    ...(worker && { workerRssMb: megabytes(worker.pid) }),
  };
}

/** Compares the state after the first fifth of the steps, as a warm-up, with that after all. */
async function staysFlat(count, step, worker) {
  const samples = {};
  for (let done = 1; done <= count; done++) {
    await step();
    if (done === Math.ceil(count / 5)) samples.early = await sample(worker);
  }
  samples.late = await sample(worker);
  const grew = (name) =>
    samples.late[name] - samples.early[name] > (name.endsWith('Mb') ? RSS_SLACK_MB : 0);
  return { ...samples, ok: !Object.keys(samples.late).some(grew) && samples.late.zombies === 0 };
}

/** A message is garbage until V8 collects it, so both sides do that before the last sample. */
async function hugeEcho(value) {
  const worker = await createWorker({ script });
  await settle();
  const both = (field) => [megabytes('self', field), megabytes(worker.pid, field)];
  const before = both('VmRSS');
  const growth = (field) => both(field).map((now, side) => now - before[side]);
  await worker.send('echo', value).then(({ length }) => length);
  const peakMb = growth('VmHWM');
  await worker.send('collect');
  await settle();
  const keptMb = growth('VmRSS');
  const ok =
    Math.max(...peakMb) < 4 * (value.length / 2 ** 20) && Math.max(...keptMb) <= RSS_SLACK_MB;
  return { hostAndWorker: { peakMb, keptMb }, ok };
}

async function flood(kind) {
  const worker = await createWorker({ script, stdio: 'pipe' });
  worker.stderr.resume();
  const before = (await sample()).rssMb;
  worker.send('flood', kind).catch(() => {});
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3000);
  const growthMb = megabytes('self') - before;
  process.kill(worker.pid, 'SIGKILL');
  await worker.close();
  return { growthMb, ok: growthMb < RSS_SLACK_MB };
}

const SCENARIOS = {
  [`${scaled(1000)} create-and-close cycles`]: () =>
    staysFlat(scaled(1000), async () => {
      const worker = await createWorker({ script });
      await worker.send('echo', 1);
      await worker.close();
    }),

  async [`${scaled(1000)} crashes`]() {
    const worker = await createWorker({ script });
    return staysFlat(scaled(1000), async () => {
      await worker.send('exit').catch(() => {});
      await worker.send('echo', 1);
    });
  },

  async [`${scaled(500) * 10_000} calls`]() {
    const worker = await createWorker({ script });
    const lane = async () => {
      for (let call = 0; call < 100; call++) await worker.send('echo', { call });
    };
    return staysFlat(scaled(500), () => Promise.all(Array.from({ length: 100 }, lane)), worker);
  },

  async [`map over ${scaled(100) * 10_000} items, through crashes`]() {
    const pool = await createPool({ script, size: 2, unexpectedShutdown: { strategy: 'retry' } });
    function* items() {
      for (let item = 1; ; item++) yield item;
    }
    const results = pool.map('double', items());
    let consumed = 0;
    return staysFlat(scaled(100), async () => {
      for (let count = 0; count < 10_000; count++)
        assert.equal((await results.next()).value, 2 * ++consumed);
      // The samples must not find a replacement half started.
      await pool.broadcast('echo');
    });
  },

  async [`${scaled(200) * 100} shared buffers each way, through crashes`]() {
    const worker = await createWorker({ script });
    const share = () => worker.send('swapShared', createSharedBuffer(1 << 16).fill(1));
    return staysFlat(scaled(200), async () => {
      for (let call = 0; call < 100; call++) assert.equal((await share())[0], 1);
      // The worker dies with some on their way to it.
      await Promise.allSettled([worker.send('exit'), share(), share()]);
      await worker.send('echo', 1);
    });
  },

  'a 100 MB Buffer echo': () => hugeEcho(Buffer.alloc(100e6, 1)),
  'a 100 MB string echo': () => hugeEcho(Buffer.alloc(100e6, 'a').toString()),
  'an emit flood while the host is blocked for 3 s': () => flood('emit'),
  'a stderr flood while the host is blocked for 3 s': () => flood('stderr'),
};

if (values.only) {
  const { ok, ...figures } = await SCENARIOS[values.only]();
  console.log(`${ok ? 'ok' : 'FAILED'}: ${values.only}: ${JSON.stringify(figures)}`);
  process.exit(ok ? 0 : 1);
}
for (const name of Object.keys(SCENARIOS)) {
  const args = [
    '--expose-gc',
    // Left alone, V8 grows its young generation by up to 32 MiB, at a time of its own choosing.
    '--max-semi-space-size=2',
    fileURLToPath(import.meta.url),
    '--scale',
    values.scale,
    '--only',
    name,
  ];
  if (spawnSync(process.execPath, args, { stdio: 'inherit' }).status !== 0) process.exitCode = 1;
}
