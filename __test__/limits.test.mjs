// The limits on handlers, memory and starts hold, whatever else goes on.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import {
  AT_ONCE,
  DRIVERS,
  nextEvent,
  packageRoot,
  RETRY,
  runIn,
  scratch,
  startPool,
  startRuntime,
  starts,
  startWorker,
  roomy,
} from './support/index.mjs';
import { plainPool } from './support/plain.mjs';

/** The most `+` lines that a log has had without their `-`. */
function mostAtOnce(lines) {
  let now = 0;
  return Math.max(...lines.map((line) => (now += line === '+' ? 1 : -1)));
}

for (const driver of DRIVERS) {
  test(`a recycled worker's call still counts against the pool, ${driver} driver`, async (t) => {
    const { dir, log, write } = scratch(t);
    const options = { driver, size: 2, workerData: { dir }, recycleAfter: { messages: 1 } };
    const pool = await startPool(t, options);
    const job = async () => {
      log('+');
      while (!exists('go')) await sleep(2);
      log('-');
    };
    const calls = Array.from({ length: 4 }, () => runIn(pool, job));
    await nextEvent(pool, 'ready');
    assert.deepEqual([pool.snapshot().inFlight, pool.snapshot().queued], [2, 2]);
    write('go');
    await Promise.all(calls);
    assert.ok(mostAtOnce(log()) <= 2);
  });
}

test('a reload gives new calls to the new code while a recycled worker is busy', async (t) => {
  const worker = await startWorker(t, { maxInFlight: 1, recycleAfter: { messages: 1 } });
  worker.send('held').catch(() => {});
  await starts(worker);
  await worker.reload();
  assert.equal(await worker.send('echo', 1), 1);
});

test('needsDrain is true once 64 MiB wait, and that refuses nothing', async (t) => {
  const { dir, write } = scratch(t);
  const runtime = startRuntime(t, { workerData: { dir }, maxInFlight: 1 });
  const calls = [runtime.send('key', 'untilFile', { name: 'go' })];
  await starts(runtime);
  const send = () => calls.push(runtime.send('key', 'pid', Buffer.alloc(8 << 20)));
  while (!runtime.needsDrain('key')) send();
  assert.equal(calls.length, 1 + 8);
  send();
  write('go');
  await Promise.all([nextEvent(runtime, 'drain'), ...calls]);
  assert.equal(runtime.needsDrain('key'), false);
});

for (const [name, options] of Object.entries({
  'asynchronous middleware': { maxQueue: 5, middleware: () => sleep(1) },
  'middleware and no queue': { maxQueue: 0, middleware: async () => {} },
  'crashes that refill the queue': { maxQueue: 2, maxInFlight: 4, crashEvery: 50 },
  'recycling and no queue': { maxQueue: 0, recycleAfter: { messages: 40 } },
})) {
  test(`a producer that heeds needsDrain is never refused, with ${name}`, async (t) => {
    const { crashEvery = Infinity, ...rest } = options;
    const pool = await startPool(t, {
      size: 2,
      unexpectedShutdown: RETRY,
      restart: AT_ONCE,
      ...rest,
    });
    const calls = [];
    for (let count = 1; count <= 150; count++) {
      calls.push(pool.send('flaky', { times: count % crashEvery === 0 ? 1 : 0 }));
      if (pool.needsDrain) await once(pool, 'drain');
    }
    assert.equal((await Promise.all(calls)).length, 150);
  });
}

test('closing lets a producer that waits for drain go on', async (t) => {
  const worker = await startWorker(t, { maxInFlight: 1, maxQueue: 1 });
  const calls = Promise.allSettled([worker.send('never'), worker.send('never')]);
  assert.equal(worker.needsDrain, true);
  await Promise.all([once(worker, 'drain'), worker.close(), calls]);
  assert.equal(worker.needsDrain, false);
});

/** A script that runs `loading` between a `+` and a `-` in the log. */
function scriptThatLoads({ write, path }, loading) {
  return write(
    'loads.cjs',
    `const fs = require('fs'), log = ${JSON.stringify(path('log'))};
    fs.appendFileSync(log, '+\\n');
    (${loading})(() => fs.readFileSync(log, 'utf8')).then(() => {
      fs.appendFileSync(log, '-\\n');
      require(${JSON.stringify(packageRoot)}).startWorkerServer({ ping() {} });
    });`,
  );
}

const PLACES = 2 * availableParallelism();
const keys = (count) => Array.from({ length: count }, (_, at) => String(at));
const fewCores = { skip: PLACES > 16 && 'it would start too many processes' };

test('keys that start at once take turns', fewCores, async (t) => {
  const files = scratch(t);
  const compute = async () => {
    for (const end = Date.now() + 150; Date.now() < end;);
  };
  const runtime = startRuntime(t, { script: scriptThatLoads(files, compute) });
  await Promise.all(keys(3 * PLACES).map((key) => runtime.send(key, 'ping')));
  assert.ok(mostAtOnce(files.log()) < 2 * PLACES, files.log().join(''));
});

test('scripts that wait while loading do not hold up other starts', fewCores, async (t) => {
  const files = scratch(t);
  const awaitAll = `async (read) => {
    while (read().split('+').length <= ${PLACES + 1}) await new Promise((r) => setTimeout(r, 50));
  }`;
  const runtime = startRuntime(t, { script: scriptThatLoads(files, awaitAll) });
  await Promise.all(keys(PLACES + 1).map((key) => runtime.send(key, 'ping')));
  assert.equal(mostAtOnce(files.log()), PLACES + 1);
});

test('nor do threads that wait, although their host is busy', fewCores, async (t) => {
  const busy = setInterval(() => {
    for (const end = performance.now() + 1; performance.now() < end;);
  }, 10);
  t.after(() => clearInterval(busy));
  const waiting = [];
  const echo = () =>
    new Promise((resolve) => {
      if (waiting.push(resolve) > PLACES) for (const answer of waiting) answer();
    });
  // A worker that seems to compute keeps its place for 4.5 s, so the first ones would time out.
  const pool = await plainPool(t, {
    driver: 'thread',
    size: PLACES + 1,
    expose: { echo },
    workerData: { asksAtLoad: true },
    timeout: { WORKER_STARTUP: roomy(4400) },
  });
  assert.equal(pool.snapshot().workers.length, PLACES + 1);
});

test('a shutdown starts none of the keys that were waiting their turn', fewCores, async (t) => {
  const runtime = startRuntime(t);
  let exits = 0;
  runtime.on('exit', () => exits++);
  const calls = Promise.allSettled(keys(200).map((key) => runtime.send(key, 'echo')));
  await Promise.all([runtime.shutdown(), calls]);
  assert.ok(exits < 100, `${exits} processes were started`);
});
