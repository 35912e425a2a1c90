// Each library behind one interface. A library is loaded only when it is opened.

import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

/**
 * @typedef {{ size: number, inFlight: number, options?: object }} Setup `options` are for ours alone.
 * @typedef {{ call(type: string, payload?: unknown): Promise<any>, handle?: any }} Opened
 * @typedef {(setup: Setup) => Promise<Opened>} Open
 */

/** This checkout's, unless `--beside` has this trial measure another. */
const BUILD = process.env.BENCH_BUILD ?? '../dist';

const require = createRequire(import.meta.url);
export const script = (name) => fileURLToPath(new URL(`workers/${name}.cjs`, import.meta.url));

/** @returns {Open} */
const sturdy =
  (extra) =>
  async ({ size, options }) => {
    const { createPool, createWorker } = await import(`${BUILD}/index.mjs`);
    const all = { script: script('sturdy'), ...extra, ...options };
    const handle = await (size === 1 ? createWorker(all) : createPool({ ...all, size }));
    return { handle, call: (type, payload) => handle.send(type, payload) };
  };

/** @returns {Open} */
const fork =
  (serialization, inTurn) =>
  async ({ size }) => {
    const { fork } = await import('node:child_process');
    let lastId = 0;
    const children = Array.from({ length: size }, () => {
      const child = fork(script('fork'), { serialization });
      const pending = new Map();
      child.on('message', ({ id, result }) => {
        pending.get(id).resolve(result);
        pending.delete(id);
      });
      child.on('exit', () => pending.forEach(({ reject }) => reject(new Error('exited'))));
      return { child, pending };
    });
    const leastBusy = (best, other) => (other.pending.size < best.pending.size ? other : best);
    const call = (type, payload) =>
      new Promise((resolve, reject) => {
        const { child, pending } = inTurn ? children[lastId % size] : children.reduce(leastBusy);
        pending.set(++lastId, { resolve, reject });
        child.send({ id: lastId, type, payload });
      });
    return { call };
  };

/** Piscina and tinypool share these options. @returns {Opened} */
function openPool(Pool, { size, inFlight }, extra) {
  const pool = new Pool({
    filename: script('tasks'),
    minThreads: size,
    maxThreads: size,
    concurrentTasksPerWorker: Math.ceil(inFlight / size),
    ...extra,
  });
  return { call: (name, payload) => pool.run(payload, { name }) };
}

/** @returns {Open} */
const tinypool = (serialization) => async (setup) =>
  openPool((await import('tinypool')).Tinypool, setup, { runtime: 'child_process', serialization });

/** @returns {Open} */
const workerpool =
  (serialization) =>
  async ({ size }) => {
    const pool = require('workerpool').pool(script('workerpool'), {
      workerType: 'process',
      minWorkers: size,
      maxWorkers: size,
      forkOpts: { serialization },
    });
    return { call: async (type, payload) => pool.exec(type, [payload]) };
  };

/** @returns {Open} */
const jestWorker =
  (serialization) =>
  async ({ size }) => {
    const { Worker } = require('jest-worker');
    const options = { numWorkers: size, maxRetries: 1000, forkOptions: { serialization } };
    const worker = new Worker(script('tasks'), options);
    return { call: (type, payload) => worker[type](payload) };
  };

const inBothFormats = (name, open) => ({
  [`${name} (JSON)`]: open('json'),
  [`${name} (advanced)`]: open('advanced'),
});

const processPeers = {
  ...inBothFormats('fork', fork),
  ...inBothFormats('tinypool', tinypool),
  ...inBothFormats('workerpool', workerpool),
  ...inBothFormats('jest-worker', jestWorker),
};

export const OURS = 'sturdy-workers';
export const OURS_WITH_RETRY = 'sturdy-workers (retry on)';
export const otherBuild = (commit) => `${OURS} at ${commit}`;
export const isOtherBuild = (name) => name.startsWith(otherBuild(''));
export const ROUND_ROBIN = 'fork (JSON, round robin)';
export const DEFAULT_PISCINA = 'piscina (one task a thread)';
export const PROCESS_PEERS = Object.keys(processPeers);
export const FORKS = PROCESS_PEERS.filter((name) => name.startsWith('fork'));

/** @type {Record<string, Open>} */
export const CONTESTANTS = {
  [OURS]: sturdy(),
  [OURS_WITH_RETRY]: sturdy({ unexpectedShutdown: { strategy: 'retry' } }),
  ...processPeers,
  [ROUND_ROBIN]: fork('json', true),
  [DEFAULT_PISCINA]: async ({ size }) =>
    openPool(require('piscina').Piscina, { size, inFlight: size }),
  piscina: async (setup) => openPool(require('piscina').Piscina, setup),
};
