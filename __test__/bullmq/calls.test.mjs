import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import fs from 'node:fs';
import { test } from 'node:test';

import { Job } from 'bullmq';
import { Redis } from 'ioredis';
import { WorkerCrashedError, WorkerMessageError, WorkerTimeoutError } from 'sturdy-workers';
import { serveQueue } from 'sturdy-workers/bullmq';

import {
  failureOf,
  fixture,
  nextEvent,
  onEnd,
  runIn,
  startWorker,
  until,
} from '../support/index.mjs';
import { richValue } from './fixtures/values.mjs';
import { startSite } from './support.mjs';

const shared = { script: fixture('worker.mjs') };

test('a call through the queue ends as it does in the pool', async (t) => {
  const site = await startSite(t);
  const { pool } = await site.serve(shared);
  const client = await site.connect({ maxMessageBytes: 8 << 20 });

  await t.test('values arrive whole', async () => {
    const echoed = await client.send('echo', richValue());
    assert.deepEqual(echoed, richValue());
    assert.equal(echoed.self, echoed);
    assert.equal(echoed.window.buffer, echoed.floats.buffer);
    assert.equal(echoed.window.byteOffset, 8);
    for (const value of [undefined, null, '', 0, Buffer.alloc(4 << 20, 'abc')])
      assert.deepEqual(await client.send('echo', value), value);
  });

  await t.test('the payload is captured at send', async () => {
    const payload = { bytes: Buffer.from('before') };
    const sent = client.send('echo', payload);
    payload.bytes.fill(0);
    assert.equal(String((await sent).bytes), 'before');
  });

  await t.test('what cannot be sent rejects that call', async () => {
    for (const payload of [() => {}, Symbol('s'), new URL('file:///'), Buffer.alloc(9 << 20)])
      await assert.rejects(client.send('echo', payload), WorkerMessageError);
    await assert.rejects(client.send('nonesuch'), WorkerMessageError);
    await assert.rejects(
      runIn(client, () => () => {}),
      WorkerMessageError,
    );
  });

  await t.test("a handler's error keeps its class, fields, causes and stack", async () => {
    const code = () => {
      const inner = Object.assign(new TypeError('inner'), { code: 'E_IN', bytes: Buffer.of(1) });
      const error = new AggregateError([inner, 5], 'outer', { cause: inner });
      inner.cause = error;
      throw Object.assign(error, { name: 'Custom', big: 1n });
    };
    const remote = await failureOf(runIn(client, code));
    const local = await failureOf(runIn(pool, code));
    assert.ok(remote instanceof AggregateError && remote.cause instanceof TypeError);
    assert.equal(remote.errors[0], remote.cause);
    assert.equal(remote.cause.cause, remote);
    assert.deepEqual({ ...remote.cause }, { ...local.cause });
    assert.deepEqual({ ...remote }, { name: 'Custom', big: 1n });
    assert.equal(remote.message, 'outer');
    assert.match(remote.stack, /fixtures.worker\.mjs/);
    const thrown = await failureOf(runIn(client, () => Promise.reject(new Map([[1, 2]]))));
    assert.deepEqual(thrown, new Map([[1, 2]]));
  });

  await t.test('a WorkerCrashedError has every field', async () => {
    const remote = await failureOf(client.send('die', 'throw'));
    const [crash] = pool.snapshot().crashes;
    const local = await failureOf(pool.send('die', 'throw'));
    assert.ok(remote instanceof WorkerCrashedError && remote.cause instanceof RangeError);
    assert.deepEqual({ ...remote }, { ...local, pid: crash.pid, stderrTail: crash.stderrTail });
    assert.equal(remote.message, local.message);
    assert.equal(remote.cause.message, 'thrown in a timer');
  });

  await t.test('progress arrives in order', async () => {
    const seen = [];
    const code = async () => {
      for (const step of [1n, 2n]) context.progress(step);
      while (!exists('seen')) await sleep(5);
    };
    const onProgress = (step) => seen.push(step) === 2 && site.files.write('seen');
    await runIn(client, code, { onProgress });
    assert.deepEqual(seen, [1n, 2n]);
  });

  await t.test('the tag names the call in crash records', async () => {
    await failureOf(client.send('die', 3, { tag: { order: 5n } }));
    assert.deepEqual(pool.snapshot().lastCrash.messages[0].tag, { order: 5n });
  });

  await t.test('the timeout of a call holds', async () => {
    const error = await failureOf(client.send('untilAborted', null, { timeout: 20 }));
    assert.ok(error instanceof WorkerTimeoutError);
    assert.equal(error.timeoutMs, 20);
    assert.equal(await client.send('echo', 1, { timeout: Infinity }), 1);
  });
});

test('calls wait for a host, and start by priority, then in order', async (t) => {
  const site = await startSite(t);
  const client = await site.connect();
  const priorities = Object.entries({ d: -1, b: undefined, a: 3, c: 0 });
  const sent = priorities.map(([name, priority]) => client.send('once', { name }, { priority }));
  await until(async () => (await site.jobKeys()).length === 4);
  await site.serve();
  await Promise.all(sent);
  assert.equal(
    site.files.log().reduce((names, line) => names + line[0], ''),
    'abcd',
  );
});

test('an abort stops a running handler and withdraws waiting calls', async (t) => {
  const site = await startSite(t);
  await site.serve();
  const client = await site.connect();
  const controller = new AbortController();
  const { signal } = controller;
  const send = (name) => failureOf(client.send('thrice', { name, steps: ['hold'] }, { signal }));
  const sent = ['running', ...Array(20).fill('waiting')].map(send);
  await site.started('running');
  assert.equal(getEventListeners(signal, 'abort').length, 1);
  controller.abort(new Error('enough'));
  for (const error of await Promise.all([...sent, send('late')]))
    assert.equal(error, signal.reason);
  await until(() => fs.existsSync(site.files.path('aborted-running')));
  await until(async () => (await site.jobKeys()).length === 0);
  assert.equal(site.files.log().length, 1);
});

test('aborting many calls takes a bounded number of commands for each, and leaves nothing', async (t) => {
  const site = await startSite(t);
  const client = await site.connect();
  const { admin } = site.redis;
  const controller = new AbortController();
  const count = 2000;
  const send = () => failureOf(client.send('once', {}, { signal: controller.signal }));
  const sent = Array.from({ length: count }, send);
  await until(async () => (await admin.zcard('bull:calls:prioritized')) === count);
  await admin.config('RESETSTAT');
  controller.abort();
  await Promise.all([...sent, client.close()]);
  const commands = Number(/total_commands_processed:(\d+)/.exec(await admin.info('stats'))[1]);
  assert.ok(commands < 50 * count, `${commands} commands`);
  assert.deepEqual([await site.jobKeys(), await site.receiptKeys()], [[], []]);
});

test('finished jobs and events do not pile up', async (t) => {
  const site = await startSite(t);
  await site.serve({ ...shared, maxInFlight: 50 });
  const clients = [await site.connect(), await site.connect()];
  const numbers = Array.from({ length: 1500 }, (_, index) => index);
  const results = await Promise.all(numbers.map((n) => clients[n % 2].send('echo', n)));
  assert.deepEqual(results, numbers);
  await until(async () => (await site.jobKeys()).length === 0);
  assert.deepEqual(await site.receiptKeys(), []);
  assert.equal(await site.redis.admin.zcard('bull:calls:completed'), 0);
  assert.ok((await site.redis.admin.xlen('bull:calls:events')) < 1500);
});

test("a single worker serves over the user's own Redis client, which stays open", async (t) => {
  const site = await startSite(t);
  const connection = new Redis({ ...site.redis.connection, maxRetriesPerRequest: null });
  onEnd(t, () => connection.disconnect());
  const where = { queue: 'calls', connection, prefix: '{app}' };
  const server = await serveQueue(await startWorker(t), where);
  onEnd(t, () => server.close());
  const client = await site.connect(where);
  assert.equal(await client.send('echo', 1, { affinity: 'key' }), 1);
  await Promise.all([client.close(), server.close()]);
  assert.deepEqual(await connection.keys('bull:*'), []);
  assert.equal(await connection.exists('{app}:calls:meta'), 1);
});

test('a call waits in Redis while the pool is full of local calls', async (t) => {
  const site = await startSite(t);
  const { pool } = await site.serve({ maxQueue: 0 });
  const local = pool.send('once', { name: 'local', steps: ['hold'] });
  await site.started('local');
  const remote = (await site.connect()).send('once', { name: 'remote' });
  const queue = site.inspect();
  await until(async () => (await queue.getPrioritized())[0]?.attemptsStarted >= 1);
  site.files.write('open');
  await local;
  assert.equal((await remote).start, 1);
});

test("a pool of threads serves too, through the pool's middleware", async (t) => {
  const site = await startSite(t);
  const seen = [];
  const middleware = async ({ type }) => void seen.push(type);
  await site.serve({ driver: 'thread', middleware });
  const client = await site.connect();
  assert.equal((await client.send('thrice', { name: 'call', steps: ['crash'] })).start, 2);
  assert.deepEqual(seen, ['thrice', 'thrice', 'thriceResult']);
});

test('progress does not pile up in the host while Redis is away', async (t) => {
  const site = await startSite(t);
  const { pool } = await site.serve(shared);
  const updates = t.mock.method(Job.prototype, 'updateProgress').mock;
  const code = async () => {
    server.emit('started');
    while (!exists('away')) await sleep(5);
    for (let count = 0; count < 200; count++) context.progress('x'.repeat(100_000));
    server.emit('reported');
  };
  const started = nextEvent(pool, 'message');
  const call = runIn(await site.connect(), code, { onProgress() {} });
  await started;
  site.redis.signal('SIGSTOP');
  site.files.write('away');
  await nextEvent(pool, 'message');
  site.redis.signal('SIGCONT');
  assert.ok(updates.callCount() > 10 && updates.callCount() < 100, String(updates.callCount()));
  await call;
});
