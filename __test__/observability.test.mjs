import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { test } from 'node:test';

import {
  AT_ONCE,
  events,
  failureOf,
  nextEvent,
  RETRY,
  runHost,
  runIn,
  scratch,
  startWorker,
} from './support/index.mjs';

function listen(t, name) {
  const seen = [];
  const listener = (message) => seen.push(message);
  subscribe(name, listener);
  t.after(() => unsubscribe(name, listener));
  return seen;
}

test('a crash record names each call by its tag, and comes before the rejections', async (t) => {
  const { dir, write } = scratch(t);
  const worker = await startWorker(t, {
    workerData: { dir },
    unexpectedShutdown: { held: RETRY },
    name: 'jobs',
  });
  const published = listen(t, 'sturdy-workers:crash');
  const order = [];
  for (const name of ['exit', 'crash', 'ready']) worker.on(name, () => order.push(name));
  const [pid, before, job] = [worker.pid, Date.now(), { id: 7 }];
  const dies = () => {
    while (!exists('go')) block(2);
    console.error('last words');
    die(3);
  };
  const calls = [
    worker.send('held', 0, { tag: job }),
    runIn(worker, dies, { tag: 'poison' }).catch(() => order.push('rejected')),
    failureOf(worker.send('echo')),
  ];
  write('go');
  const [{ at, workerStack, ...record }] = await Promise.all([
    nextEvent(worker, 'crash'),
    ...calls,
  ]);
  assert.match(workerStack, /at die /);
  assert.deepEqual(record, {
    pid,
    workerName: 'jobs',
    reason: { type: 'exit', code: 3, signal: null },
    diagnosis: 'exit',
    stderrTail: 'last words\n',
    action: 'restart',
    recentCrashes: 1,
    messages: [
      { type: 'held', tag: job, started: true, outcome: 'retried' },
      { type: 'run', tag: 'poison', started: true, outcome: 'rejected' },
      { type: 'echo', tag: undefined, started: false, outcome: 'rejected' },
    ],
  });
  assert.ok(at >= before - 2 && at <= Date.now() + 2);
  assert.equal(record.messages[0].tag, job);
  assert.deepEqual(
    order.filter((name) => name !== 'ready'),
    ['exit', 'crash', 'rejected'],
  );
  assert.deepEqual(published, [{ at, workerStack, ...record }]);
});

test('a snapshot counts calls, and tells waiting from running', async (t) => {
  const worker = await startWorker(t, { maxInFlight: 1 });
  const calls = [
    runIn(worker, () => block(50)),
    worker.send('echo'),
    failureOf(worker.send('unknown')),
  ];
  const { inFlight, queued, state, pid } = worker.snapshot();
  assert.deepEqual([inFlight + queued, state, pid], [3, 'ready', worker.pid]);
  await Promise.all(calls);
  const { totals, waitMs, runMs, lastCrash } = worker.snapshot();
  assert.deepEqual(totals, {
    sent: 3,
    completed: 2,
    failed: 1,
    retried: 0,
    timedOut: 0,
    crashes: 0,
    restarts: 0,
    replaced: 0,
  });
  assert.ok(runMs.max >= 49 && waitMs.p50 >= 40 && runMs.p50 <= runMs.max);
  assert.equal(lastCrash, undefined);
  await worker.close();
  assert.deepEqual([worker.snapshot().state, worker.snapshot().totals], ['stopped', totals]);
});

test('the crash history is bounded', async (t) => {
  const worker = await startWorker(t, { driver: 'thread', restart: AT_ONCE });
  for (let code = 1; code <= 22; code++) await failureOf(worker.send('die', code));
  const { crashes, lastCrash, totals } = worker.snapshot();
  assert.deepEqual(
    [totals.crashes, crashes.length, crashes[0].reason.code, lastCrash.reason.code],
    [22, 20, 3, 22],
  );
});

test('a listener that throws becomes a warning, and disturbs nothing', async (t) => {
  const main = async ({ createWorker }, script) => {
    const worker = await createWorker({ script, unexpectedShutdown: { strategy: 'retry' } });
    worker.on('exit', () => JSON.parse('{')).on('crash', async () => JSON.parse('{'));
    worker.once('crash', () => console.log('second listener'));
    console.log((await worker.send('flaky', { times: 1 })).attempt);
    console.log(
      await worker.send('run', '() => (context.progress(1), "done")', {
        onProgress: () => JSON.parse('{'),
      }),
    );
  };
  const { code, stdout, stderr } = await runHost(t, main).ended;
  assert.deepEqual([code, stdout], [0, 'second listener\n2\ndone\n']);
  assert.deepEqual(stderr.match(/(?<=SturdyWorkersWarning: A ).*(?= threw)/g), [
    "'exit' listener",
    "'crash' listener",
    'progress callback',
  ]);
});

test('send has a tracing channel', async (t) => {
  const worker = await startWorker(t, { name: 'traced' });
  const [started, finished, failed] = ['start', 'asyncEnd', 'error'].map((name) =>
    listen(t, `tracing:sturdy-workers:send:${name}`),
  );
  await worker.send('echo', 5, { tag: 'a' });
  const error = await failureOf(worker.send('die'));
  assert.deepEqual(started[0], {
    workerName: 'traced',
    type: 'echo',
    payload: 5,
    tag: 'a',
    result: 5,
  });
  assert.deepEqual([finished.length, failed.length, failed[0].error], [2, 1, error]);
});

test('calls from 100 AsyncLocalStorage contexts each see their own', async (t) => {
  const storage = new AsyncLocalStorage();
  const seenBy = { middleware: [], events: [] };
  const middleware = ({ type, payload }) =>
    void (type === 'runResult' && seenBy.middleware.push([payload, storage.getStore()]));
  const worker = await startWorker(t, { middleware });
  worker.on('message', () => seenBy.events.push(storage.getStore()));
  const inContext = async (index) => {
    const seen = [];
    const code = `() => (context.progress(0), server.emit(0), ${index})`;
    await runIn(worker, code, { onProgress: () => seen.push(storage.getStore()) });
    return [...seen, storage.getStore()];
  };
  const indexes = [...Array(100).keys()];
  const [results] = await Promise.all([
    Promise.all(indexes.map((index) => storage.run(index, inContext, index))),
    events(worker, 'message', 100),
  ]);
  const pairs = indexes.map((index) => [index, index]);
  assert.deepEqual(
    [results, seenBy.middleware, [...new Set(seenBy.events)]],
    [pairs, pairs, [undefined]],
  );
});

test('a logger hears of lifecycle events at or above its level', async (t) => {
  const lines = [];
  const logger = Object.fromEntries(
    ['debug', 'info', 'warn', 'error'].map((level) => [
      level,
      (text) => lines.push(`${level}: ${text}`),
    ]),
  );
  const worker = await startWorker(t, { logger, logLevel: 'warn', restart: false, name: 'w' });
  const { pid } = await failureOf(worker.send('die', 2));
  await worker.close();
  assert.deepEqual(lines, [
    `warn: Worker 'w' (pid ${pid}) crashed: exit code 2, diagnosis: exit`,
    `error: Worker 'w' (pid ${pid}) has failed and is not restarted`,
  ]);
});

test('logging is silent by default, and goes to stderr with a level alone', async (t) => {
  const main = async ({ createWorker }, script, logLevel) => {
    await (await createWorker({ script, logLevel })).send('die').catch(() => {});
  };
  assert.equal((await runHost(t, main).ended).stderr, '');
  assert.match(
    (await runHost(t, main, { input: 'debug' }).ended).stderr,
    /info: .* is ready\n.*debug: .* exited with 1\n.*warn: .* crashed/,
  );
});

test('each lifecycle event has a diagnostics channel', async (t) => {
  const channels = ['ready', 'exit', 'crash', 'failed'].map((name) =>
    listen(t, `sturdy-workers:${name}`),
  );
  const worker = await startWorker(t, { name: 'watched', restart: false });
  const { pid } = worker;
  await Promise.all([assert.rejects(worker.send('die')), nextEvent(worker, 'failed')]);
  await worker.close();
  for (const seen of channels) {
    assert.deepEqual(
      seen.map((message) => [message.workerName, message.pid]),
      [['watched', pid]],
    );
  }
});
