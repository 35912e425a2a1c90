// Redis carries out a sender's commands, but its answers get lost, so they are sent again.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { Redis } from 'ioredis';

import { failureOf, onEnd, until } from '../support/index.mjs';
import { startRelay } from './relay.mjs';
import { startSite } from './support.mjs';

/** Sends a call whose add is never answered, and cuts its sender off once the call has run. */
async function sendUnanswered(t, { ownClient = false, signal } = {}) {
  const site = await startSite(t);
  await site.serve({}, { keepResultsMs: 1000 });
  const relay = await startRelay(t, site.redis.connection);
  let { connection } = relay;
  if (ownClient) {
    connection = new Redis({ ...connection, maxRetriesPerRequest: null, retryStrategy: () => 20 });
    onEnd(t, () => connection.disconnect());
  }
  const client = await site.connect({ connection });
  relay.set('deaf');
  const sent = client.send('once', { name: 'call' }, { signal });
  sent.catch(() => {});
  await until(async () => (await site.redis.admin.zcard('bull:calls:completed')) === 1);
  relay.set('cut');
  const [job] = await site.jobKeys();
  return {
    site,
    relay,
    sent,
    async expireResult() {
      const other = await site.connect();
      await until(async () => {
        await other.send('once', { name: 'other' });
        return (await site.redis.admin.exists(job)) === 0;
      });
    },
    async assertRanOnce() {
      // A second job for the call would be ahead of this one.
      await client.send('once', { name: 'next' });
      assert.equal(site.startsOf('call').length, 1);
      const events = await site.redis.admin.xrange('bull:calls:events', '-', '+');
      const ofJob = events.filter(([, fields]) => fields.includes(job.split(':').at(-1)));
      assert.equal(ofJob.filter(([, fields]) => fields.includes('added')).length, 1);
      await until(async () => (await site.jobKeys()).length === 0);
      assert.deepEqual(await site.receiptKeys(), []);
    },
  };
}

test('a sender that is back in time gets its result', async (t) => {
  const { relay, sent, assertRanOnce } = await sendUnanswered(t);
  relay.set('open');
  assert.equal((await sent).start, 1);
  await assertRanOnce();
});

for (const ownClient of [false, true]) {
  test(`a call whose result has expired does not run again (own client: ${ownClient})`, async (t) => {
    const { relay, sent, expireResult, assertRanOnce } = await sendUnanswered(t, { ownClient });
    await expireResult();
    relay.set('open');
    await assert.rejects(sent, { started: true, message: /not fetched within keepResultsMs/ });
    await assertRanOnce();
  });
}

test('nor does one that was aborted meanwhile', async (t) => {
  const controller = new AbortController();
  const { relay, expireResult, assertRanOnce } = await sendUnanswered(t, controller);
  controller.abort();
  await expireResult();
  relay.set('open');
  await assertRanOnce();
});

test('a repeated add that Redis refuses does not claim that the handler never started', async (t) => {
  const { site, relay, sent } = await sendUnanswered(t);
  // Otherwise the news of its result could come before the refusal.
  await site.redis.admin.del('bull:calls:events');
  await site.redis.admin.config('SET', 'maxmemory', 1);
  relay.set('open');
  const { started, message } = await failureOf(sent);
  assert.equal(started, true);
  assert.match(message, /Redis refused its job \(OOM/);
});
