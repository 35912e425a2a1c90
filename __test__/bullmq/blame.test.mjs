// Only a Redis that is silent is reported as silent.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';

import { WorkerCrashedError, WorkerMessageError } from 'sturdy-workers';

import { blockFor, failureOf, fixture, runIn, until } from '../support/index.mjs';
import { startRelay } from './relay.mjs';
import { startSite } from './support.mjs';

const redisTimeoutMs = 500;
const shared = { script: fixture('worker.mjs') };

test('a blocked event loop does not fail the start', async (t) => {
  const site = await startSite(t);
  site.redis.signal('SIGSTOP');
  const connecting = site.connect({ redisTimeoutMs });
  // Its answer comes while nobody can read it.
  await nextTurn();
  site.redis.signal('SIGCONT');
  blockFor(2 * redisTimeoutMs);
  await site.serve();
  assert.equal((await (await connecting).send('once', { name: 'call' })).start, 1);
});

test("nor does it when it outlasts the connection's connectTimeout", async (t) => {
  const site = await startSite(t);
  await nextTurn();
  const connecting = site.connect({
    connection: { ...site.redis.connection, connectTimeout: 200 },
  });
  await new Promise((resolve) => process.nextTick(resolve));
  for (let turn = 0; turn < 2; turn++) await nextTurn(blockFor(300));
  await assert.doesNotReject(connecting);
});

test('a blocked event loop, and having no host, do not fail a call', async (t) => {
  const site = await startSite(t);
  const relay = await startRelay(t, site.redis.connection);
  const client = await site.connect({ connection: relay.connection, redisTimeoutMs });
  const sent = client.send('once', { name: 'call' });
  await until(async () => (await site.jobKeys()).length === 1);
  // The relay is blocked too, so the sweep that falls due in one block spans the next.
  for (let turn = 0; turn < 4; turn++) await nextTurn(blockFor(1.2 * redisTimeoutMs));
  await site.serve();
  assert.equal((await sent).start, 1);
});

test('a long answer does not fail the calls behind it', async (t) => {
  const site = await startSite(t);
  await site.serve(shared);
  const relay = await startRelay(t, site.redis.connection);
  const client = await site.connect({ connection: relay.connection, redisTimeoutMs });
  relay.lag = 10;
  assert.equal((await runIn(client, () => 'x'.repeat(180_000))).length, 180_000);
});

test('a job that Redis refuses rejects with its answer, as not started', async (t) => {
  const site = await startSite(t, { maxmemory: '4mb' });
  await site.serve(shared);
  const client = await site.connect();
  const error = await failureOf(client.send('echo', Buffer.alloc(4 << 20)));
  assert.ok(error instanceof WorkerCrashedError);
  assert.match(error.message, /Redis refused its job \(OOM/);
  assert.deepEqual([error.started, error.attempts], [false, 0]);
  // Redis takes a moment to free the buffer that held the command.
  await until(() => client.send('echo', true).catch(() => false));
});

test('a result that Redis keeps refusing rejects its call', async (t) => {
  const site = await startSite(t, { maxmemory: '4mb' });
  await site.serve(shared, { redisTimeoutMs });
  const error = await failureOf(runIn(await site.connect(), () => Buffer.alloc(4 << 20)));
  assert.ok(error instanceof WorkerMessageError);
  assert.match(error.message, /reply to 'run' cannot be stored: Redis refused its \d+ bytes \(OOM/);
});

test('a result outlasts a spell in which Redis is full', async (t) => {
  const site = await startSite(t);
  const { admin } = site.redis;
  const warnings = [];
  const logger = { debug() {}, info() {}, error() {}, warn: (text) => warnings.push(text) };
  await site.serve({}, { logger });
  const sent = (await site.connect()).send('once', { name: 'call', steps: ['hold'] });
  await site.started('call');
  await admin.config('SET', 'maxmemory', 1);
  site.files.write('open');
  await until(() => warnings.length > 1);
  await admin.config('SET', 'maxmemory', 0);
  assert.equal((await sent).start, 1);
});

for (const [what, disturb, message] of [
  [
    'forbids the commands',
    ({ admin }) => admin.acl('SETUSER', 'default', '-@scripting'),
    /Redis answered with errors for redisTimeoutMs, 500 ms \(NOPERM/,
  ],
  [
    'has a new password',
    async ({ admin }) => {
      await admin.config('SET', 'requirepass', 'new');
      await admin.client('KILL', 'TYPE', 'normal');
    },
    /Redis answered with errors for redisTimeoutMs, 500 ms \(NOAUTH/,
  ],
]) {
  test(`a Redis that ${what} is quoted`, async (t) => {
    const site = await startSite(t);
    const connection = { ...site.redis.connection, retryStrategy: () => 20 };
    const client = await site.connect({ connection, redisTimeoutMs });
    const failed = failureOf(client.send('once', { name: 'call' }));
    await until(async () => (await site.jobKeys()).length === 1);
    await disturb(site.redis);
    assert.match((await failed).message, message);
  });
}

test('a Redis client that its owner has closed is named as the cause', async (t) => {
  const site = await startSite(t);
  const connection = site.redis.admin.duplicate();
  const client = await site.connect({ connection, redisTimeoutMs });
  const failed = failureOf(client.send('once', { name: 'call' }));
  await until(async () => (await site.jobKeys()).length === 1);
  await connection.quit();
  assert.match((await failed).message, /This client's connection failed .*Connection is closed/);
});
