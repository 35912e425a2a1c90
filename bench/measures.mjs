// How each figure is taken. Every measure checks the results that it gets.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';

import { openLargeBuffer } from './large-buffer.mjs';
import { childPids, cpuMeter, pssMb, statusField } from './proc.mjs';
import { median } from './statistics.mjs';
import tasks from './workers/tasks.cjs';

/** @typedef {(open: import('./contestants.mjs').Open, input: any) => Promise<Record<string, number>>} Measure */

const WARM_UP_MS = 500;
const MEASURE_MS = 1000;
const ONE = { size: 1, inFlight: 1 };

const WAITING = 64;

const small = (id) => ({ id, name: 'thumbnail', width: 640, height: 480, sharpen: true });
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

async function elapsedMs(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Keeps `lanes` calls in flight for a while. Returns calls per second. */
async function rate(lanes, milliseconds, callOnce) {
  let [count, over] = [0, false];
  const timer = sleep(milliseconds).then(() => (over = true));
  const lane = async () => {
    // oxlint-disable-next-line no-unmodified-loop-condition
    while (!over) await callOnce(count++);
  };
  const spent = await elapsedMs(() => Promise.all([timer, ...times(lanes, lane)]));
  return (count / spent) * 1000;
}

async function throughput(lanes, callOnce) {
  await callOnce(0);
  await rate(lanes, WARM_UP_MS, callOnce);
  const delay = monitorEventLoopDelay({ resolution: 1 });
  delay.enable();
  const perSecond = await rate(lanes, MEASURE_MS, callOnce);
  return { perSecond, loopDelayMs: delay.percentile(99) / 1e6 };
}

/** Times each call, which is why the quiet rates do not use it. */
async function timeEach(lanes, callOnce) {
  await rate(lanes, WARM_UP_MS, callOnce);
  const latencies = [];
  const perSecond = await rate(lanes, 2 * MEASURE_MS, async (id) => {
    const start = performance.now();
    await callOnce(id);
    latencies.push(performance.now() - start);
  });
  const p99 = Float64Array.from(latencies).sort()[Math.floor(latencies.length * 0.99)];
  return { perSecond, p99Micros: p99 * 1000 };
}

const echoSmall = (call) => async (id) => {
  if ((await call('echo', small(id))).id !== id) assert.fail('a wrong reply');
};

async function smallOrComputed(open, { inFlight, steps }) {
  const { call } = await open({ size: 1, inFlight });
  if (steps === undefined) return echoSmall(call);
  const expected = tasks.compute(steps);
  return async () => assert.equal(await call('compute', steps), expected);
}

/** Comparing every reply in full would cost more than the call, so only the first and last are. */
async function echoLarge(open, value, stamp, toComparable = (reply) => reply) {
  const { call } = await open(ONE);
  const compare = async () => assert.deepEqual(toComparable(await call('echo', value)), value);
  await compare();
  const figures = await throughput(1, async (id) => {
    const isStamped = stamp(id);
    if (!isStamped(await call('echo', value))) assert.fail('a wrong reply');
  });
  await compare();
  return figures;
}

async function startAll(open, size) {
  const { call } = await open({ size, inFlight: size });
  await Promise.all(times(size * 4, echoSmall(call)));
  return call;
}

/** @type {Record<string, Measure>} */
export const MEASURES = {
  async small(open, { inFlight }) {
    const { call } = await open({ size: 1, inFlight });
    assert.deepEqual(await call('echo', small(1)), small(1));
    return throughput(inFlight, echoSmall(call));
  },

  contended: async (open, input) => timeEach(input.inFlight, await smallOrComputed(open, input)),

  /** The second host: the same work, until it is killed. */
  async background(open, input) {
    const callOnce = await smallOrComputed(open, input);
    console.log();
    return { perSecond: await rate(input.inFlight, 60_000, callOnce) };
  },

  buffer(open) {
    const bytes = randomBytes(1 << 20);
    const stamp = (id) => {
      bytes[bytes.length - 1] = id;
      return (reply) => reply.length === bytes.length && reply.at(-1) === bytes.at(-1);
    };
    return echoLarge(open, bytes, stamp, Buffer.from);
  },

  records(open) {
    const record = (id) => ({ id, name: `user-${id}`, score: id * 1.25 + 0.1, active: id % 3 > 0 });
    const records = times(1000, record);
    const stamp = (id) => {
      records[999].id = id;
      return (reply) => reply[999].id === id;
    };
    return echoLarge(open, records, stamp);
  },

  /** Whole rounds only, so that every library sends the same mix. */
  async real(open, { kind }) {
    const { REAL_VALUES } = await import('./real-values.mjs');
    const values = REAL_VALUES[kind].make();
    const { call } = await open(ONE);
    const compare = async () => {
      for (const value of values) {
        const reply = await call('echo', value);
        if (Buffer.isBuffer(value)) assert.ok(value.equals(reply));
        else assert.deepEqual(reply, structuredClone(value));
      }
    };
    const round = async () => {
      for (const value of values)
        if (typeof (await call('echo', value)) !== typeof value) assert.fail('a wrong reply');
    };
    await compare();
    await rate(1, WARM_UP_MS, round);
    const perSecond = (await rate(1, MEASURE_MS, round)) * values.length;
    await compare();
    return { perSecond };
  },

  /** `steps` lists the sizes of the tasks, which take turns. Without it they only echo. */
  async defaultPool(open, { size, steps }) {
    const { call } = await open({ size, inFlight: WAITING });
    const expected = new Map([...new Set(steps)].map((each) => [each, tasks.compute(each)]));
    const compute = async (each) => assert.equal(await call('compute', each), expected.get(each));
    const callOnce = steps ? (id) => compute(steps[id % steps.length]) : echoSmall(call);
    await Promise.all(times(size * 4, echoSmall(call)));
    return timeEach(WAITING, callOnce);
  },

  largeBuffer: async (_, { contestant }) => throughput(1, await openLargeBuffer(contestant)),

  async minify(open) {
    const folder = new URL('node_modules/terser/lib/', import.meta.url);
    const names = fs
      .readdirSync(folder, { recursive: true })
      .filter((name) => name.endsWith('.js'));
    const sources = names.map((name) => fs.readFileSync(new URL(name, folder), 'utf8'));
    const { call } = await open({ size: 2, inFlight: 2 });
    const minify = async (source) =>
      assert.ok((await call('minify', source)).length < source.length);
    const job = () => Promise.all(sources.map(minify));
    await job();
    const spent = await elapsedMs(() => job().then(job));
    return { perSecond: ((2 * sources.length) / spent) * 1000 };
  },

  async pool(open, { steps }) {
    const expected = tasks.compute(steps);
    const { call } = await open({ size: 2, inFlight: 8 });
    const callOnce = async () => assert.equal(await call('compute', steps), expected);
    await rate(8, WARM_UP_MS, callOnce);
    return { perSecond: await rate(8, 2 * MEASURE_MS, callOnce) };
  },

  async idle(open) {
    await startAll(open, 50);
    // V8 tidies each new heap once, some seconds after it falls quiet.
    await sleep(20_000);
    const cpu = cpuMeter();
    const spent = await elapsedMs(() => sleep(10_000));
    return { percentOfCore: (cpu() / 1000 / spent) * 100 };
  },

  async start(open) {
    return { milliseconds: await elapsedMs(async () => echoSmall((await open(ONE)).call)(1)) };
  },

  async stall(open) {
    // Loading the library is what `start` measures.
    await startAll(open, 1);
    const ballast = times(32, () => Buffer.alloc(64 << 20, 1));
    // V8 collects garbage for a while after so large an allocation.
    await sleep(1000);
    let [last, longest] = [performance.now(), 0];
    const tick = () => {
      const now = performance.now();
      [last, longest] = [now, Math.max(longest, now - last)];
    };
    const ticker = setInterval(tick, 1);
    await startAll(open, 4);
    tick();
    clearInterval(ticker);
    assert.ok(process.memoryUsage.rss() > ballast.length * ballast[0].length);
    return { milliseconds: longest };
  },

  async memory(open) {
    await startAll(open, 1);
    const threads = statusField('self', 'Threads');
    const call = await startAll(open, 7);
    // Enough traffic to touch every page of the rings.
    await Promise.all(
      times(14, async () => {
        for (let id = 0; id < 25_000; id++) await echoSmall(call)(id);
      }),
    );
    const addedThreads = statusField('self', 'Threads') - threads;
    return { pssMb: median(childPids().map(pssMb)), addedThreads };
  },

  async kill(open) {
    const samples = [];
    while (samples.length < 5) {
      const { call } = await open(ONE);
      const pid = await call('pid');
      const rejected = call('never').then(assert.fail, () => performance.now());
      await sleep(100);
      const killedAt = performance.now();
      process.kill(pid, 'SIGKILL');
      samples.push((await rejected) - killedAt);
    }
    return { milliseconds: median(samples) };
  },

  async retry(open) {
    const options = { standby: 1, unexpectedShutdown: { strategy: 'retry' } };
    const { call, handle } = await open({ ...ONE, options });
    const path = join(tmpdir(), `sturdy-bench-${process.pid}`);
    const samples = [];
    while (samples.length < 7) {
      const result = call('hangOnce', path);
      do await sleep(100);
      while (!fs.existsSync(path) || handle?.snapshot().standby === 0);
      const pid = Number(fs.readFileSync(path, 'utf8'));
      // jest-worker gives up after SIGKILL, and retries only after an exit code.
      const kill = () => process.kill(pid, handle ? 'SIGKILL' : 'SIGTERM');
      samples.push(await elapsedMs(async () => (kill(), assert.equal(await result, 'retried'))));
      fs.rmSync(path);
    }
    return { milliseconds: median(samples) };
  },

  async queue(open, { options }) {
    const callOnce = echoSmall((await open({ ...ONE, options })).call);
    const microsPerCall = async (count, bursts) => {
      const spent = await elapsedMs(async () => {
        for (let burst = 0; burst < bursts; burst++) await Promise.all(times(count, callOnce));
      });
      return (spent * 1000) / count / bursts;
    };
    await microsPerCall(10_000, 3);
    return {
      shortMicros: await microsPerCall(10_000, 20),
      longMicros: await microsPerCall(100_000, 2),
    };
  },
};
