// Redis restarts, loses its data, or stays away.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { WorkerCrashedError } from 'sturdy-workers';

import { failureOf, until } from '../support/index.mjs';
import { startSite } from './support.mjs';

test('running, waiting and new calls survive a restart, and start once', async (t) => {
  const site = await startSite(t, { durable: true });
  const patient = { stallTimeoutMs: 60_000 };
  const hosts = await Promise.all([site.startHost({}, patient), site.startHost({}, patient)]);
  const client = await site.connect();
  const send = (name) => client.send('once', { name, steps: ['hold'] });
  const sent = ['first', 'second', 'waiting'].map(send);
  await Promise.all([site.started('first'), site.started('second')]);
  await site.redis.kill();
  sent.push(send('meanwhile'));
  site.files.write('open');
  await site.redis.start();
  sent.push(send('afterwards'));

  await Promise.all(sent);
  assert.equal(site.files.log().length, 5);
  await until(async () => (await site.jobKeys()).length === 0);
  for (const { child, ended } of hosts) {
    child.kill('SIGTERM');
    const { code, stderr } = await ended;
    assert.deepEqual({ code, stderr }, { code: 0, stderr: '' });
  }
});

test('a call that loses its lock and comes back to its host runs on', async (t) => {
  const site = await startSite(t);
  await site.serve({ size: 2 }, { stallTimeoutMs: 1000 });
  const client = await site.connect();
  const sent = client.send('once', { name: 'call', steps: ['hold'] });
  await site.started('call');
  const { admin } = site.redis;
  const [lock] = await admin.keys('*:lock');
  await admin.del(lock);
  await until(() => admin.exists(lock));
  site.files.write('open');
  assert.equal((await sent).start, 1);
  await until(async () => (await site.jobKeys()).length === 0);
  assert.equal(site.startsOf('call').length, 1);
});

test('a restart that loses the jobs rejects their calls, and service goes on', async (t) => {
  const site = await startSite(t);
  await site.startHost();
  const client = await site.connect();
  const send = (name) => failureOf(client.send('thrice', { name, steps: ['hold'] }));
  const lost = [send('running'), send('waiting')];
  await site.started('running');
  await site.redis.kill();
  await site.redis.start();
  for (const error of await Promise.all(lost)) {
    assert.ok(error instanceof WorkerCrashedError);
    assert.match(error.message, /Redis no longer has its job/);
  }
  // The only worker is free for this because its lost call was aborted.
  assert.equal((await client.send('once', { name: 'next' })).start, 1);
  assert.equal(site.files.log().length, 2);
});

test('a call rejects when Redis stays away, and is withdrawn when it is back', async (t) => {
  const site = await startSite(t, { durable: true });
  const warnings = [];
  const logger = { debug() {}, info() {}, error() {}, warn: (text) => warnings.push(text) };
  const client = await site.connect({ redisTimeoutMs: 1000, logger });
  const stored = failureOf(client.send('once', { name: 'stored' }));
  await until(async () => (await site.jobKeys()).length === 1);
  await site.redis.kill();
  for (const error of [await stored, await failureOf(client.send('once', { name: 'unsent' }))]) {
    assert.ok(error instanceof WorkerCrashedError);
    assert.match(error.message, /Redis did not answer within redisTimeoutMs, 1000 ms/);
  }
  assert.match(warnings.join(), /Queue 'calls': connect ECONNREFUSED/);
  await site.redis.start();
  await until(async () => (await site.redis.admin.get('bull:calls:id')) === '2');
  await until(async () => (await site.jobKeys()).length === 0);
});

/** A program that holds one call, and closes its client when its input ends. */
const senderUntilInput = (where) => `import { connectQueue } from 'sturdy-workers/bullmq';
  const client = await connectQueue(${JSON.stringify(where)});
  client.send('once', { name: 'call', steps: ['hold'] }).catch(({ code }) => console.log(code));
  process.stdin.resume().on('end', () => client.close());`;

for (const how of ['SIGKILL', 'SIGSTOP']) {
  test(`both sides close after Redis got ${how}, and their processes end`, async (t) => {
    const site = await startSite(t);
    const host = await site.startHost({}, { redisTimeoutMs: 1000 });
    const sender = site.run(['--input-type=module', '-e', senderUntilInput(site.where)]);
    await site.started('call');
    site.redis.signal(how);
    site.files.write('open');
    host.child.kill('SIGTERM');
    sender.child.stdin.end();
    for (const { code, stderr } of [await host.ended, await sender.ended])
      assert.deepEqual({ code, stderr }, { code: 0, stderr: '' });
    assert.equal(await sender.line(), 'ERR_WORKER_CLOSED');
  });
}
