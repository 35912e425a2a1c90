import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';

import { WorkerClosedError, WorkerCrashedError } from 'sturdy-workers';

import { failureOf, until } from '../support/index.mjs';
import { startSite } from './support.mjs';

const held = (name) => ({ name, steps: ['hold'] });

/** A program that sends one call, and then does `rest`. */
function runSender(site, payload, rest) {
  const program = `import { connectQueue } from 'sturdy-workers/bullmq';
    const client = await connectQueue(${JSON.stringify(site.where)});
    await client.send('once', ${JSON.stringify(payload)});
    ${rest}`;
  return site.run(['--input-type=module', '-e', program]);
}

test('closing a client rejects its calls and withdraws them', async (t) => {
  const site = await startSite(t);
  await site.serve();
  const client = await site.connect();
  const send = (name) => failureOf(client.send('once', held(name)));
  const sent = [send('running'), send('waiting')];
  await site.started('running');
  sent.push(send('unsent'));
  await Promise.all([client.close(), client.close()]);
  for (const error of await Promise.all(sent)) {
    assert.ok(error instanceof WorkerClosedError);
    assert.equal(error.message, 'Worker closed');
  }
  assert.equal((await send('late')).message, 'Worker is not active');
  await until(() => fs.existsSync(site.files.path('aborted-running')));
  await until(async () => (await site.jobKeys()).length === 0);
  assert.equal(site.files.log().length, 1);
});

test('disposing of a client finishes its calls, within shutdownTimeoutMs', async (t) => {
  const site = await startSite(t);
  const hasty = await site.connect({ shutdownTimeoutMs: 10 });
  const unserved = failureOf(hasty.send('once', { name: 'unserved' }));
  await hasty[Symbol.asyncDispose]();
  assert.ok((await unserved) instanceof WorkerClosedError);

  await site.serve();
  const client = await site.connect();
  const sent = client.send('once', { name: 'served' });
  await client[Symbol.asyncDispose]();
  assert.equal((await sent).name, 'served');
  assert.equal(site.files.log().length, 1);
});

test('closing a server finishes its running call and leaves the rest', async (t) => {
  const site = await startSite(t);
  const { pool, server } = await site.serve();
  const client = await site.connect();
  const running = client.send('once', held('running'));
  const waiting = client.send('once', held('waiting'));
  await site.started('running');
  const closed = server[Symbol.asyncDispose]();
  site.files.write('open');
  await Promise.all([closed, running]);
  assert.deepEqual(site.startsOf('waiting'), []);
  assert.equal(pool.isActive, true);
  const next = await site.startHost();
  assert.equal((await waiting).host, next.child.pid);
});

test('closing the pool ends its calls as a dead host would, without the wait', async (t) => {
  const site = await startSite(t);
  const { pool } = await site.serve({ size: 2 }, { stallTimeoutMs: 3_600_000 });
  const client = await site.connect();
  const retried = client.send('thrice', held('retried'));
  const rejected = failureOf(client.send('once', held('rejected')));
  await Promise.all([site.started('retried'), site.started('rejected')]);
  await pool.close();
  assert.ok((await rejected) instanceof WorkerCrashedError);
  assert.match((await rejected).message, /\), closed its pool, diagnosis/);
  const next = await site.startHost();
  const { start, host } = await retried;
  assert.deepEqual([start, host], [2, next.child.pid]);
});

for (const [how, options] of [
  ['at once', {}],
  ['after a drain that overruns', { drain: true }],
]) {
  test(`calls that only waited in a pool closed ${how} go back, at no cost`, async (t) => {
    const site = await startSite(t);
    const forPool = { shutdownTimeoutMs: 100 };
    const { pool } = await site.serve(forPool, { concurrency: 3, stallTimeoutMs: 3_600_000 });
    const client = await site.connect();
    const running = failureOf(client.send('once', held('running')));
    await site.started('running');
    const waiting = ['once', 'thrice'].map((type) => client.send(type, { name: type }));
    await until(() => pool.snapshot().queued === 2);
    await pool.close(options);
    assert.equal((await running).started, true);
    await site.serve();
    for (const { start, attempt } of await Promise.all(waiting))
      assert.deepEqual([start, attempt], [1, 1]);
  });
}

test('a call that is still in middleware when its pool closes goes back', async (t) => {
  const site = await startSite(t);
  let entered = false;
  const { pool } = await site.serve({ middleware: () => new Promise(() => (entered = true)) });
  const sent = (await site.connect()).send('once', { name: 'call' });
  await until(() => entered);
  await pool.close();
  await site.serve();
  assert.equal((await sent).attempt, 1);
});

test('a program ends by itself once its client is closed', async (t) => {
  const site = await startSite(t);
  await site.serve();
  const { code, stderr } = await runSender(site, { name: 'call' }, 'await client.close()').ended;
  assert.deepEqual({ code, stderr }, { code: 0, stderr: '' });
  await until(async () => (await site.jobKeys()).length === 0);
});

test('the result for a sender that died is removed after keepResultsMs', async (t) => {
  const site = await startSite(t);
  await site.serve({}, { keepResultsMs: 1000 });
  const sender = runSender(site, held('orphan'), '');
  await site.started('orphan');
  sender.child.kill('SIGKILL');
  await sender.ended;
  site.files.write('open');
  const { admin } = site.redis;
  await until(async () => (await admin.zcard('bull:calls:completed')) === 1);
  const [orphan] = await site.jobKeys();
  const client = await site.connect();
  await until(async () => {
    await client.send('once', { name: 'later' });
    return (await admin.exists(orphan)) === 0;
  });
});

test('closeOnSignals stores the last result before the host exits', async (t) => {
  const site = await startSite(t);
  const host = await site.startHost();
  const client = await site.connect();
  const sent = client.send('once', held('call'));
  await site.started('call');
  host.child.kill('SIGUSR2');
  assert.equal(await host.line(), 'draining');
  site.files.write('open');
  assert.equal((await host.ended).code, 0);
  assert.equal((await sent).start, 1);
});
