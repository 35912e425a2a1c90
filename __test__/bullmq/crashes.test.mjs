// Crashes of a worker, and of its pool, on a host that lives on.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { WorkerCrashedError } from 'sturdy-workers';

import { collect, failureOf, fixture, RETRY, until } from '../support/index.mjs';
import { assertNames, PLACES } from '../support/places.mjs';
import { startSite } from './support.mjs';

test('a crashed worker is retried by the strategy of the type', async (t) => {
  const site = await startSite(t);
  await site.serve();
  const client = await site.connect();
  const steps = Array(5).fill('crash');

  const recovered = await client.send('thrice', { name: 'flaky', steps: steps.slice(0, 2) });
  assert.deepEqual([recovered.start, recovered.attempt], [3, 3]);

  const spent = await failureOf(client.send('thrice', { name: 'poison', steps }));
  assert.ok(spent instanceof WorkerCrashedError);
  assert.match(
    spent.message,
    /^Worker crashed after 3 attempts while processing 'thrice': exit code 7/,
  );
  assert.deepEqual([spent.attempts, spent.attempt, spent.maxAttempts], [3, 3, 3]);
  assert.match(spent.stderrTail, /last words/);
  assert.equal(site.startsOf('poison').length, 3);

  const rejected = await failureOf(client.send('once', { name: 'single', steps }));
  assert.deepEqual([rejected.attempts, rejected.started], [1, true]);
  assert.equal(site.startsOf('single').length, 1);
});

test('a WorkerCrashedError that a handler throws is not retried', async (t) => {
  const site = await startSite(t);
  const script = site.files.write(
    'nested.cjs',
    `const { startWorkerServer, WorkerCrashedError } = require(${JSON.stringify(fixture('../..'))});
    let starts = 0;
    startWorkerServer({
      nested() {
        throw new WorkerCrashedError('start ' + ++starts, { attempts: 1, maxAttempts: 3 });
      },
    });`,
  );
  await site.serve({ script, unexpectedShutdown: RETRY });
  const client = await site.connect();
  await assert.rejects(client.send('nested'), { name: 'WorkerCrashedError', message: 'start 1' });
});

test('a failed pool leaves calls in the queue, at no cost, until it is restarted', async (t) => {
  const site = await startSite(t);
  const { pool } = await site.serve({ restart: { maxCrashes: 0 } });
  const client = await site.connect();
  const fatal = await failureOf(client.send('once', { name: 'fatal', steps: ['crash'] }));
  assert.equal(fatal.code, 'ERR_WORKER_CRASH_LOOP');

  await until(async () => (await site.jobKeys()).length === 0);
  const waiting = client.send('once', { name: 'waiting' });
  const queue = site.inspect();
  await until(async () => (await queue.getPrioritized())[0]?.attemptsStarted >= 2);
  await pool.restart();
  assert.equal((await waiting).start, 1);
});

test('a retry moves on from a pool that its crash has failed', async (t) => {
  const site = await startSite(t);
  const failing = await site.startHost({ restart: { maxCrashes: 0 } });
  const client = await site.connect();
  const sent = client.send('thrice', { name: 'call', steps: ['crash', 'crash'] });
  await site.started('call');
  const sound = await site.startHost();
  await sent;
  assert.deepEqual(
    site.startsOf('call'),
    [failing, sound, sound].map(({ child }) => child.pid),
  );
});

const fatesIn = (crashes) =>
  crashes.flatMap(({ messages }) => messages.map(({ tag, outcome }) => `${tag} ${outcome}`));

test('a crash record says rejected only if the sender gets a rejection', async (t) => {
  const site = await startSite(t);
  const { pool } = await site.serve();
  const crashes = collect(pool, 'crash');
  const client = await site.connect();
  const send = (type, name, steps) => client.send(type, { name, steps }, { tag: name });
  await send('thrice', 'flaky', ['crash']);
  await failureOf(send('thrice', 'poison', Array(3).fill('crash')));
  await failureOf(send('once', 'single', ['crash']));
  assert.deepEqual(fatesIn(crashes), [
    'flaky retried',
    'poison retried',
    'poison retried',
    'poison rejected',
    'single rejected',
  ]);
});

test('a crash that fails the pool gives back its retry and the calls that waited', async (t) => {
  const site = await startSite(t);
  const { pool } = await site.serve({ restart: { maxCrashes: 0 } }, { concurrency: 2 });
  const crashes = collect(pool, 'crash');
  const client = await site.connect();
  const running = client.send('thrice', { name: 'running', steps: ['hold'] }, { tag: 'running' });
  await site.started('running');
  const waiting = client.send('once', { name: 'waiting' }, { tag: 'waiting' });
  await until(() => pool.snapshot().queued === 1);
  process.kill(pool.snapshot().workers[0].pid, 'SIGKILL');
  await site.serve();
  assert.deepEqual([(await running).attempt, (await waiting).attempt], [2, 1]);
  assert.deepEqual(fatesIn(crashes), ['running retried']);
});

for (const [what, forPool, outcome] of [
  ['rejects, as in the pool', {}, 'rejected'],
  ['is resent with resendUnstarted', { resendUnstarted: true }, 'retried'],
  ['goes back if the pool fails', { restart: { maxCrashes: 0 } }, 'retried'],
]) {
  test(`a call that its dead worker had not started ${what}, and is recorded so`, async (t) => {
    const site = await startSite(t);
    const { pool } = await site.serve(forPool);
    const crashes = collect(pool, 'crash');
    const client = await site.connect();
    const [{ pid }] = pool.snapshot().workers;
    process.kill(pid, 'SIGSTOP');
    const sent = client.send('once', { name: 'call' }, { tag: 'call' }).catch((error) => error);
    await until(() => pool.snapshot().inFlight === 1);
    process.kill(pid, 'SIGKILL');
    await site.serve();
    const end = await sent;
    if (outcome === 'rejected') assert.equal(end.started, false);
    else assert.deepEqual([end.start, end.attempt], [1, 1]);
    assert.deepEqual(fatesIn(crashes), [`call ${outcome}`]);
  });
}

test("a failure's line and its caller cross the queue", async (t) => {
  const site = await startSite(t);
  await site.serve({ script: PLACES, cancelGraceMs: 0 });
  const client = await site.connect();
  async function caller(type, options) {
    await client.send(type, undefined, options);
  }
  for (const [type, options] of [['exit'], ['loop', { timeout: 200 }]]) {
    const error = await failureOf(caller(type, options));
    assertNames(error, type);
    assert.ok(error.stack.includes(`${error.workerStack}\n    at async caller `), error.stack);
  }
});
