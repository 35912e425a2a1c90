// What a call costs in a host that is shaped like a web server: it has a large live heap and an
// AsyncLocalStorage, and its calls arrive on a schedule of their own.

import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { availableParallelism } from 'node:os';
import { constants, PerformanceObserver } from 'node:perf_hooks';

import { cpuMeter } from './proc.mjs';
import { SERVER_VALUES } from './server-values.mjs';

const HEAP_BYTES = 150e6;
/** The filling leaves about this much garbage in the heap. */
const GARBAGE_BYTES = 20e6;
/** The fresh figures cover a pool's first calls, and the warm ones follow the warm-up. */
const FRESH_MS = 1500;
const WARM_UP_MS = 1500;
/** Every library gets the same arrivals. */
const SEED = 20_240_601;

const requests = new AsyncLocalStorage();
/** It is exported so that the heap stays alive. */
export const sessions = new Map();

function fillHeap() {
  const add = (id) =>
    sessions.set(`session-${id}`, {
      id,
      user: { name: `user-${id}`, roles: ['read'] },
      seen: [id],
    });
  do {
    for (let count = 0; count < 20_000; count++) add(sessions.size);
  } while (process.memoryUsage().heapUsed < HEAP_BYTES + GARBAGE_BYTES);
  // A collection that the filling set off would be charged to the first calls.
  globalThis.gc();
  assert.ok(process.memoryUsage().heapUsed > HEAP_BYTES * 0.9, 'the live heap is too small');
}

/** When each call is due, in milliseconds. The gaps are exponential, as among independent clients. */
function arrivals(perSecond, milliseconds) {
  let state = SEED;
  const uniform = () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
  const count = Math.round((perSecond * milliseconds) / 1000);
  return Float64Array.from({ length: count }, () => uniform() * milliseconds).sort();
}

/** Starts each call when it is due, however many are out. Resolves to their latencies in ms. */
function serve(dueTimes, callOnce) {
  const latencies = new Float64Array(dueTimes.length);
  const start = performance.now();
  let [started, finished] = [0, 0];
  return new Promise((resolve) => {
    const handle = async (id) => {
      await callOnce(id);
      if (requests.getStore() !== id) assert.fail('a call lost its context');
      latencies[id] = performance.now() - start - dueTimes[id];
      if (++finished === dueTimes.length) resolve(latencies);
    };
    const startDue = () => {
      const now = performance.now() - start;
      for (; dueTimes[started] <= now; started++) void requests.run(started, handle, started);
      if (started < dueTimes.length) setTimeout(startDue, Math.ceil(dueTimes[started] - now));
    };
    startDue();
  });
}

async function measure(dueTimes, callOnce) {
  const entries = [];
  const collections = new PerformanceObserver((list) => entries.push(...list.getEntries()));
  collections.observe({ type: 'gc' });
  const cpu = cpuMeter();
  const loopBefore = performance.eventLoopUtilization();
  const latencies = await serve(dueTimes, callOnce);
  const loopMs = performance.eventLoopUtilization(loopBefore).active;
  const cpuMicros = cpu();
  entries.push(...collections.takeRecords());
  collections.disconnect();

  const count = latencies.length;
  latencies.sort();
  const isFull = ({ detail }) => detail.kind === constants.NODE_PERFORMANCE_GC_MAJOR;
  return {
    cpuMicros: cpuMicros / count,
    loopMicros: (loopMs * 1000) / count,
    p50Ms: latencies[Math.floor(count * 0.5)],
    p99Ms: latencies[Math.floor(count * 0.99)],
    fullCollections: entries.filter(isFull).length,
  };
}

/** @type {import('./measures.mjs').Measure} */
export async function server(open, { kind }) {
  const { perSecond, warmUpPerSecond, warmMs, make } = SERVER_VALUES[kind];
  const { valueFor, isEcho } = make();
  // A web server has loaded this already, and with it `net`, which every process library needs.
  await import('node:http');
  fillHeap();
  const size = availableParallelism();
  const { call } = await open({ size, inFlight: size });
  // Not every library waits for its workers to start, so each of them is asked once.
  await Promise.all(Array.from({ length: size }, () => call('pid')));
  const callOnce = async (id) => {
    const value = valueFor(id);
    if (!isEcho(await call('echo', value), value)) assert.fail('a wrong reply');
  };

  const fresh = await measure(arrivals(perSecond, FRESH_MS), callOnce);
  await serve(arrivals(warmUpPerSecond, WARM_UP_MS), callOnce);
  const warm = await measure(arrivals(perSecond, warmMs), callOnce);

  // Comparing every reply in full would cost more than the call.
  const last = valueFor(0);
  assert.deepEqual(structuredClone(await call('echo', last)), structuredClone(last));
  const freshEntries = Object.entries(fresh).map(([name, figure]) => [`fresh.${name}`, figure]);
  return { ...warm, ...Object.fromEntries(freshEntries) };
}
