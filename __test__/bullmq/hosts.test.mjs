// The death of a whole serving host.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { WorkerCrashedError } from 'sturdy-workers';

import { failureOf, RETRY, until } from '../support/index.mjs';
import { startSite } from './support.mjs';

test('after a SIGKILL, a retry call finishes elsewhere and a reject call rejects', async (t) => {
  const site = await startSite(t);
  const doomed = await site.startHost({ size: 2 });
  const client = await site.connect();
  const retried = client.send('thrice', { name: 'retried', steps: ['hold'] });
  const rejected = failureOf(client.send('once', { name: 'rejected', steps: ['hold'] }));
  await Promise.all([site.started('retried'), site.started('rejected')]);
  // Its own strategy would retry 'once', but the call began under 'reject'.
  const survivor = await site.startHost({ unexpectedShutdown: RETRY });
  doomed.child.kill('SIGKILL');

  const { start, attempt, host } = await retried;
  assert.deepEqual([start, attempt, host], [2, 2, survivor.child.pid]);
  const error = await rejected;
  assert.ok(error instanceof WorkerCrashedError);
  assert.match(error.message, /^Worker crashed unexpectedly while processing 'once'/);
  assert.ok(error.message.includes(`(pid ${doomed.child.pid})`));
  assert.deepEqual(
    { ...error },
    {
      code: 'ERR_WORKER_CRASHED',
      reason: { type: 'close' },
      diagnosis: 'disconnected',
      messageType: 'once',
      attempts: 1,
      attempt: 1,
      maxAttempts: 1,
      started: true,
      stderrTail: '',
      pid: undefined,
      workerName: 'worker.mjs',
    },
  );
  await until(async () => (await site.jobKeys()).length === 0);
  assert.deepEqual(site.startsOf('rejected'), [doomed.child.pid]);
});

for (const [steps, diagnosis] of [
  [['crash', 'hold', 'crash'], 'exit'],
  [['hold', 'crash', 'hold'], 'disconnected'],
]) {
  test(`worker crashes and host deaths share the attempts: ${steps}`, async (t) => {
    const site = await startSite(t);
    await Promise.all([site.startHost(), site.startHost()]);
    const client = await site.connect();
    const failed = failureOf(client.send('thrice', { name: 'call', steps }));
    for (const [index, step] of steps.entries()) {
      if (step !== 'hold') continue;
      (await site.started('call', index + 1)).child.kill('SIGKILL');
      await site.startHost();
    }
    const error = await failed;
    assert.match(error.message, /^Worker crashed after 3 attempts while processing 'thrice'/);
    assert.deepEqual([error.attempts, error.maxAttempts, error.diagnosis], [3, 3, diagnosis]);
    assert.equal(site.startsOf('call').length, 3);
  });
}

test('a frozen host that wakes up starts no attempt of a call that has moved on', async (t) => {
  const site = await startSite(t);
  const frozen = await site.startHost();
  const client = await site.connect();
  const sent = client.send('thrice', { name: 'call', steps: ['hold', 'hold'] });
  await site.started('call');
  const workerPid = Number(site.files.log()[0].split(' ')[2]);
  frozen.child.kill('SIGSTOP');
  const other = await site.startHost();
  await site.started('call', 2);
  process.kill(workerPid, 'SIGKILL');
  frozen.child.kill('SIGCONT');
  // The other host is busy, so the woken one takes this, once it is done with the first call.
  assert.equal((await client.send('once', { name: 'next' })).host, frozen.child.pid);
  site.files.write('open');
  assert.equal((await sent).host, other.child.pid);
  assert.equal(site.startsOf('call').length, 2);
});

test('under load, with hosts killed, every call settles within its attempts', async (t) => {
  const site = await startSite(t);
  const busy = { maxInFlight: 8 };
  const hosts = await Promise.all([site.startHost(busy), site.startHost(busy)]);
  await site.startHost(busy);
  const client = await site.connect();
  const typeOf = (index) => (index % 2 ? 'once' : 'thrice');
  const sent = Array.from({ length: 600 }, (_, index) =>
    client.send(typeOf(index), { name: `call${index}` }),
  );
  const settled = Promise.allSettled(sent);
  for (const [index, host] of hosts.entries()) {
    await until(() => site.files.log().length > 100 * (index + 1));
    host.child.kill('SIGKILL');
  }
  for (const [index, { status, value, reason }] of (await settled).entries()) {
    const starts = site.startsOf(`call${index}`).length;
    assert.ok(starts <= (typeOf(index) === 'once' ? 1 : 3), `call${index} started ${starts} times`);
    if (status === 'fulfilled') assert.equal(value.name, `call${index}`);
    else assert.deepEqual([reason.name, reason.messageType], ['WorkerCrashedError', 'once']);
  }
  await until(async () => (await site.jobKeys()).length === 0);
});
