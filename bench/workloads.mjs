// What is run, by whom, and what each result is held against.

import { availableParallelism } from 'node:os';

import {
  DEFAULT_PISCINA,
  FORKS,
  OURS,
  OURS_WITH_RETRY,
  PROCESS_PEERS,
  ROUND_ROBIN,
} from './contestants.mjs';
import { COPYING, TRANSFERRING } from './large-buffer.mjs';
import { REAL_VALUES } from './real-values.mjs';
import { SERVER_VALUES } from './server-values.mjs';
import { NICE } from './serving.mjs';
import { median } from './statistics.mjs';
import { aboveFork, faster, ours, own, ratioToFork } from './targets.mjs';
import { PIPES } from './two-way.mjs';
import tasks from './workers/tasks.cjs';

/**
 * @typedef {object} Workload
 * @property {string} title
 * @property {string} measure
 * @property {() => object} [input]
 * @property {string[]} contestants
 * @property {Record<string, string>} columns The heading of each metric that is shown.
 * @property {import('./targets.mjs').Target[]} targets
 * @property {number[]} [nodes] The major versions of Node that it runs on. Without this, the present one.
 * @property {boolean} [pinned]
 * @property {{ busyLoops?: number, secondHost?: boolean }} [load] What else runs meanwhile.
 * @property {number} [roundsFactor] Short trials are noisy and repeated more often, long ones less.
 */

const EVERYONE = [OURS, ...PROCESS_PEERS, 'piscina'];
/** The other process libraries send through `fork`, so in most rows it stands for them. */
const MAIN_PEERS = [...FORKS, 'piscina'];
/** JSON does not give a Buffer back. */
const carriesBytes = (name) => !name.includes('JSON');
const [FORK] = FORKS;
const RATE = { perSecond: 'calls/s' };
const MILLISECONDS = { milliseconds: 'ms' };

function stepsFor(milliseconds) {
  const timeOf = (steps, start = performance.now()) => (
    tasks.compute(steps),
    performance.now() - start
  );
  return Math.round((1e7 / median(Array.from({ length: 9 }, () => timeOf(1e7)))) * milliseconds);
}

const SERVER_COLUMNS = {
  cpuMicros: 'CPU per call, µs',
  loopMicros: 'event loop per call, µs',
  p50Ms: 'p50 latency, ms',
  p99Ms: 'p99 latency, ms',
  fullCollections: 'full collections',
};
const FRESH_COLUMNS = Object.fromEntries(
  Object.entries(SERVER_COLUMNS).map(([metric, head]) => [`fresh.${metric}`, `fresh: ${head}`]),
);

function serverRow([kind, { title, json }]) {
  const targets = [
    ratioToFork('CPU', 'cpuMicros', 1),
    ratioToFork('event-loop time', 'loopMicros', 1),
    ratioToFork('p99', 'p99Ms', 1),
  ];
  if (kind.startsWith('small')) targets.push(ratioToFork('fresh CPU', 'fresh.cpuMicros', 1.15));
  const workload = {
    title,
    measure: 'server',
    input: () => ({ kind }),
    nodes: [24, 20],
    contestants: [OURS, ...MAIN_PEERS.filter((name) => json || carriesBytes(name))],
    columns: { ...SERVER_COLUMNS, ...FRESH_COLUMNS },
    targets,
  };
  return [`server-${kind}`, workload];
}

const oneAtATime = { measure: 'small', input: () => ({ inFlight: 1 }), columns: RATE };
const many = { measure: 'small', input: () => ({ inFlight: 64 }), columns: RATE };
const pinned = (title, workload) => ({
  ...workload,
  title: `Pinned to one CPU, ${title}`,
  pinned: true,
  contestants: [OURS, ...FORKS],
  targets: [faster('fork', FORKS, 1)],
});
const pool = (milliseconds) => ({
  title: `Pool of 2, ${milliseconds} ms CPU tasks`,
  measure: 'pool',
  input: () => ({ steps: stepsFor(milliseconds) }),
  contestants: EVERYONE.filter((name) => !name.includes('advanced')),
  columns: RATE,
  targets: [faster('the best peer', EVERYONE.slice(1), 1)],
});
const queue = (title, options, contestants) => ({
  title,
  measure: 'queue',
  input: () => ({ options }),
  contestants,
  columns: { shortMicros: 'µs per call of 10,000', longMicros: 'µs per call of 100,000' },
  targets: [
    {
      what: 'time per call, 100,000 against 10,000',
      of: (medians) => ours(medians, 'longMicros') / ours(medians, 'shortMicros'),
      atMost: 1.3,
    },
  ],
});

function realValue([kind, { title, json, isText }]) {
  const peers = MAIN_PEERS.filter((name) => json || carriesBytes(name));
  const workload = {
    title,
    measure: 'real',
    input: () => ({ kind }),
    contestants: [OURS, ...peers],
    columns: RATE,
    targets: [faster('the fastest peer', peers, isText ? 1.5 : 1), faster('fork', FORKS, 1)],
  };
  return [kind, workload];
}

function defaultPool(size, what, steps) {
  const peers = [ROUND_ROBIN, FORK, DEFAULT_PISCINA, 'piscina'];
  const p99 = {
    what: 'p99 against the best peer',
    of: (medians) => ours(medians, 'p99Micros') / Math.min(...medians('p99Micros', ...peers)),
    atMost: 1,
    better: 'lower',
  };
  return {
    title: `Pool of ${size}, ${what}, 64 waiting`,
    measure: 'defaultPool',
    input: () => ({ size, steps: steps?.() }),
    contestants: [OURS, ...peers],
    columns: { ...RATE, p99Micros: 'p99 latency, µs' },
    targets: steps
      ? [faster('the best peer', peers, 1), p99]
      : [faster('round-robin fork', [ROUND_ROBIN], 1.5), faster('piscina', [DEFAULT_PISCINA], 3)],
  };
}

function mixedSteps() {
  const short = stepsFor(1);
  return Array.from({ length: 101 }, (_, index) => (index === 0 ? short * 100 : short));
}

/** Three workloads beside other programs. */
function contended(name, title, load) {
  const variant = (what, input, atLeast) => ({
    title: `${title}, ${what}`,
    measure: 'contended',
    input,
    load,
    contestants: [OURS, ...FORKS],
    columns: { ...RATE, p99Micros: 'p99 latency, µs' },
    targets: [faster('fork', FORKS, atLeast), ratioToFork('p99', 'p99Micros', 1)],
  });
  const handler = () => ({ inFlight: 1, steps: stepsFor(0.05) });
  return {
    [`${name}-one`]: variant('one call at a time', oneAtATime.input, 1),
    [`${name}-handler`]: variant('50 µs handler', handler, 1),
    [`${name}-many`]: variant('64 in flight', many.input, 1.5),
  };
}

/** @type {Record<string, Workload>} */
export const WORKLOADS = {
  ...Object.fromEntries(Object.entries(SERVER_VALUES).map(serverRow)),
  one: {
    ...oneAtATime,
    title: 'Tight loop, one small call at a time',
    contestants: EVERYONE,
    columns: { ...RATE, loopDelayMs: 'event-loop delay, p99 ms' },
    targets: [
      faster('the fastest process peer', PROCESS_PEERS, 10),
      faster('piscina', ['piscina'], 4),
      aboveFork('p99 event-loop delay, ms', 'loopDelayMs', 1),
    ],
  },
  many: {
    ...many,
    title: 'Tight loop, 64 small calls in flight',
    contestants: EVERYONE.toSpliced(1, 0, OURS_WITH_RETRY),
    columns: { ...RATE, loopDelayMs: 'event-loop delay, p99 ms' },
    targets: [
      faster('the fastest process peer', PROCESS_PEERS, 4),
      {
        what: 'speed with retry on against off',
        of: (medians) => medians('perSecond', OURS_WITH_RETRY)[0] / ours(medians, 'perSecond'),
        atLeast: 0.9,
      },
      aboveFork('p99 event-loop delay, ms', 'loopDelayMs', 1),
    ],
  },
  buffer: {
    title: '1 MiB Buffer echo',
    measure: 'buffer',
    contestants: [OURS, ...MAIN_PEERS.filter(carriesBytes)],
    columns: RATE,
    targets: [faster('fork', FORKS, 3), faster('piscina', ['piscina'], 1)],
  },
  records: {
    title: '60 KB array of 1,000 records',
    measure: 'records',
    contestants: [OURS, ...MAIN_PEERS],
    columns: RATE,
    targets: [faster('fork', FORKS, 1.3)],
  },
  ...Object.fromEntries(Object.entries(REAL_VALUES).map(realValue)),
  shared: {
    title: 'A 64 MiB shared buffer, reused',
    measure: 'largeBuffer',
    contestants: [OURS, COPYING, TRANSFERRING],
    columns: RATE,
    targets: [faster('our own copying', [COPYING], 500), faster(TRANSFERRING, [TRANSFERRING], 1)],
  },
  'tiny-2': defaultPool(2, 'tiny tasks'),
  'tiny-8': defaultPool(8, 'tiny tasks'),
  'short-2': defaultPool(2, '100 µs tasks', () => [stepsFor(0.1)]),
  'short-8': defaultPool(8, '100 µs tasks', () => [stepsFor(0.1)]),
  'mixed-2': defaultPool(2, '1 ms and 100 ms tasks', mixedSteps),
  minify: {
    title: "Minifying terser's own files in a pool of 2",
    measure: 'minify',
    contestants: [OURS, FORK, 'jest-worker (JSON)', 'piscina'],
    roundsFactor: 0.6,
    columns: { perSecond: 'files/s' },
    targets: [faster('the best peer', EVERYONE.slice(1), 1)],
  },
  'host-calls': {
    title: 'Calls from a worker to its host, one at a time',
    measure: 'hostCalls',
    contestants: [OURS, ...FORKS],
    columns: RATE,
    targets: [faster('fork', FORKS, 4)],
  },
  upload: {
    title: '1 GiB through a worker and back, in 64 KiB chunks',
    measure: 'upload',
    contestants: [OURS, PIPES],
    columns: { perSecond: 'MiB/s', hostMb: 'host grew by, MiB', workerMb: 'worker grew by, MiB' },
    targets: [
      faster(PIPES, [PIPES], 1),
      own('MiB that the host grew by', 'hostMb', 100),
      own('MiB that the worker grew by', 'workerMb', 100),
    ],
  },
  'pinned-one': pinned('one call at a time', oneAtATime),
  'pinned-many': pinned('64 in flight', many),
  ...contended('busy', 'Every core busy', { busyLoops: availableParallelism() }),
  ...contended('loop', 'Beside one busy loop', { busyLoops: 1 }),
  ...contended('hosts', 'Two hosts at once', { secondHost: true }),
  'pool-1': pool(1),
  'pool-20': pool(20),
  nice: {
    title: 'HTTP requests beside a pool that fills every core',
    measure: 'serving',
    contestants: [OURS, NICE],
    columns: { perSecond: 'requests/s', tasksPerSecond: "the pool's tasks/s" },
    targets: [
      {
        what: 'requests with `nice: 10` against without',
        of: (medians) => medians('perSecond', NICE)[0] / ours(medians, 'perSecond'),
        atLeast: 1.5,
      },
    ],
  },
  idle: {
    title: 'Idle, 50 workers',
    measure: 'idle',
    contestants: [OURS, FORK],
    roundsFactor: 0.2,
    columns: { percentOfCore: '% of a core, in all' },
    targets: [own('% of a core', 'percentOfCore', 0.1)],
  },
  start: {
    title: 'Import to first reply',
    measure: 'start',
    contestants: [OURS, FORK],
    roundsFactor: 8,
    columns: MILLISECONDS,
    targets: [ratioToFork('time', 'milliseconds', 1.25)],
  },
  stall: {
    title: 'Starting a pool of 4 in a host with 2 GB resident',
    measure: 'stall',
    contestants: [OURS, FORK],
    columns: { milliseconds: 'longest stall of the event loop, ms' },
    targets: [ratioToFork('stall', 'milliseconds', 0.1)],
  },
  memory: {
    title: 'Memory, 8 workers',
    measure: 'memory',
    contestants: [OURS, FORK],
    roundsFactor: 0.6,
    columns: { pssMb: 'PSS per worker, MB', addedThreads: 'host threads added by 7 workers' },
    targets: [aboveFork('MB per worker', 'pssMb', 8), own('host threads added', 'addedThreads', 0)],
  },
  kill: {
    title: "SIGKILL to rejection (fork: to its 'exit' event)",
    measure: 'kill',
    contestants: [OURS, FORK],
    roundsFactor: 2,
    columns: MILLISECONDS,
    targets: [ratioToFork('time', 'milliseconds', 1)],
  },
  retry: {
    title: 'Kill to retried result, `standby: 1`',
    measure: 'retry',
    contestants: [OURS, 'jest-worker (advanced)'],
    columns: MILLISECONDS,
    targets: [
      {
        what: 'speed against jest-worker',
        of: (medians) =>
          medians('milliseconds', 'jest-worker (advanced)')[0] / ours(medians, 'milliseconds'),
        atLeast: 10,
      },
    ],
  },
  burst: queue('Calls sent at once', {}, [OURS, FORK]),
  queue: queue('Calls queued behind `maxInFlight: 1`', { maxInFlight: 1 }, [OURS]),
};
