// fixtures/version-1.json holds what the first release stored. Never generate it again.

import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import fs from 'node:fs';
import { test } from 'node:test';

import { Worker } from 'bullmq';
import { WorkerCrashedError, WorkerMessageError } from 'sturdy-workers';

import { failureOf, fixture, onEnd, until } from '../support/index.mjs';
import { richValue } from './fixtures/values.mjs';
import { here, startSite } from './support.mjs';

const stored = JSON.parse(fs.readFileSync(here('version-1.json'), 'utf8'));

/** Resolves once the client's only job is in Redis, to its key. */
async function keyOfOnlyJob(site) {
  await until(async () => (await site.jobKeys()).length === 1);
  return (await site.jobKeys())[0];
}

/** Sends a call, and swaps these fields into its job before any host sees it. */
async function sendAs(site, client, fields) {
  await until(async () => (await site.jobKeys()).length === 0);
  const sent = client.send('echo');
  sent.catch(() => {});
  await site.redis.admin.hset(await keyOfOnlyJob(site), fields);
  return { sent };
}

test('a stored version-1 job runs, with its options', async (t) => {
  const site = await startSite(t);
  const { sent } = await sendAs(site, await site.connect(), { data: stored.data });
  const tags = [];
  const onStart = ({ tag }) => tags.push(tag);
  subscribe('tracing:sturdy-workers:send:start', onStart);
  onEnd(t, () => unsubscribe('tracing:sturdy-workers:send:start', onStart));
  await site.serve({ script: fixture('worker.mjs') });
  assert.deepEqual(await sent, richValue());
  assert.deepEqual(tags, ['order-1']);
});

test('a stored version-1 claim counts', async (t) => {
  const site = await startSite(t);
  const fields = { data: stored.data, sturdyClaim: stored.claim };
  const { sent } = await sendAs(site, await site.connect(), fields);
  await site.serve({ script: fixture('worker.mjs') });
  await assert.rejects(sent, {
    name: 'WorkerCrashedError',
    attempts: 1,
    message: /alpha \(pid 100\)/,
  });
});

test('stored version-1 replies are read, with no event to announce them', async (t) => {
  const site = await startSite(t);
  const client = await site.connect();
  const result = await sendAs(site, client, { sturdyReply: stored.result });
  assert.deepEqual(await result.sent, richValue());
  const error = await failureOf((await sendAs(site, client, { sturdyReply: stored.error })).sent);
  assert.ok(error instanceof WorkerCrashedError && error.cause instanceof RangeError);
  assert.deepEqual(error.reason, { type: 'exit', code: 1, signal: null });
  assert.equal(error.diagnosis, 'uncaught-exception');
  assert.equal(error.cause.message, 'thrown in a timer');
});

for (const [what, fields, message] of [
  [
    'job of a later version',
    { data: '{"version":2}' },
    /job has format version 2, but .* only version 1/,
  ],
  ['job of another program', { data: '{"to":"x"}' }, /job has no format version/],
  ['job without a payload', { data: '{"version":1,"type":"echo"}' }, /its payload is undefined/],
  [
    'damaged payload',
    { data: JSON.stringify({ ...JSON.parse(stored.data), payload: 'AAAA' }) },
    /payload of 'echo' cannot be read/,
  ],
  ['reply of a later version', { sturdyReply: '{"version":2}' }, /reply has format version 2/],
]) {
  test(`a ${what} rejects its call, and says why`, async (t) => {
    const site = await startSite(t);
    const { sent } = await sendAs(site, await site.connect(), fields);
    await site.serve({ script: fixture('worker.mjs') });
    const error = await failureOf(sent);
    assert.ok(error instanceof WorkerMessageError);
    assert.match(error.message, message);
    await until(async () => (await site.jobKeys()).length === 0);
  });
}

test('a job that a foreign BullMQ worker completes rejects its call', async (t) => {
  const site = await startSite(t);
  const foreign = new Worker('calls', async () => 'done', site.where);
  onEnd(t, () => foreign.close());
  const client = await site.connect();
  await assert.rejects(client.send('echo'), {
    name: 'WorkerMessageError',
    message: /without a reply/,
  });
});
