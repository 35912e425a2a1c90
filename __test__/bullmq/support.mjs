import assert from 'node:assert/strict';
import { AsyncResource } from 'node:async_hooks';
import { fileURLToPath } from 'node:url';

import { Queue } from 'bullmq';
import { connectQueue, serveQueue } from 'sturdy-workers/bullmq';

import { onEnd, RETRY, runNode, scratch, startPool, until } from '../support/index.mjs';
import { startRedis } from './redis.mjs';

export const here = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));

/** Shorter than the runner's limit for a file, which skips the cleanup and names no test. */
const PATIENCE_MS = 60_000;

/**
 * Returns a way to fail the test whatever it is waiting for, and uses it if the test overruns.
 * Nothing else would end such a test, since a call waits for a host without limit.
 */
function watchOver(t) {
  let over = false;
  // The runner charges an unhandled rejection to the test that caused it.
  const fail = AsyncResource.bind((error) => void (over || Promise.reject(error)));
  const timer = setTimeout(() => fail(new Error(`not done after ${PATIENCE_MS} ms`)), PATIENCE_MS);
  onEnd(t, () => ((over = true), clearTimeout(timer)));
  return fail;
}

/** A Redis, and ways to put hosts and clients on its one queue. All end with the test. */
export async function startSite(t, redisOptions) {
  const redis = await startRedis(t, redisOptions);
  const files = scratch(t);
  const fail = watchOver(t);
  const where = { queue: 'calls', connection: redis.connection };
  const poolOptions = {
    script: here('worker.mjs'),
    size: 1,
    stdio: 'ignore',
    workerData: { dir: files.dir },
    unexpectedShutdown: { thrice: RETRY },
  };
  const closedAtEnd = (handle) => (onEnd(t, () => handle.close()), handle);
  const hosts = new Map();

  /** The pid of the host of each start of the call with this name. */
  const startsOf = (name) =>
    files.log().flatMap((line) => (line.startsWith(`${name} `) ? Number(line.split(' ')[1]) : []));

  /** Runs a program that is meant to succeed, or to be killed. */
  function run(args) {
    const program = runNode(t, args);
    void program.ended.then(({ code, stderr }) => {
      if (code) fail(new Error(`a program ended with code ${code}:\n${stderr}`));
    });
    return program;
  }

  return {
    run,
    redis,
    files,
    where,
    poolOptions,
    startsOf,
    connect: async (options) => closedAtEnd(await connectQueue({ ...where, ...options })),
    inspect: () => closedAtEnd(new Queue(where.queue, { ...where, skipMetasUpdate: true })),

    /** Serves from the test's own process. */
    async serve(forPool, options) {
      const pool = await startPool(t, { ...poolOptions, ...forPool });
      pool.on('crash', ({ cause }) => cause?.code === 'ERR_WORKER_START' && fail(cause));
      const server = await serveQueue(pool, { ...where, ...options });
      onEnd(t, () => Promise.all([pool.close(), server.close()]));
      return { pool, server };
    },

    /** Serves from a process of its own. */
    async startHost(forPool, options) {
      const queue = { ...where, stallTimeoutMs: 1000, ...options };
      const argument = JSON.stringify({ pool: { ...poolOptions, ...forPool }, queue });
      const host = run([here('host.mjs'), argument]);
      assert.equal(await host.line(), 'serving');
      hosts.set(host.child.pid, host);
      return host;
    },

    /** Waits for that start of the call, and resolves to its host if that is a process. */
    async started(name, start = 1) {
      await until(() => startsOf(name).length >= start);
      return hosts.get(startsOf(name)[start - 1]);
    },

    /** The keys of jobs and locks, as opposed to those that every queue has. */
    jobKeys: () => redis.admin.keys('bull:calls:*-*-*'),
    receiptKeys: () => redis.admin.keys('bull:calls:de:*'),
  };
}
