// ecosystem/request-context.test.mjs follows a trace through the queue, with the OpenTelemetry SDK.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { fixture, RETRY } from '../support/index.mjs';
import { refused } from '../support/values.mjs';
import { startSite } from './support.mjs';

const PLAIN = { script: undefined, module: fixture('plain.mjs'), unexpectedShutdown: RETRY };

test('meta crosses the queue, and is the same on every attempt', async (t) => {
  const site = await startSite(t);
  const seen = [];
  function middleware(message, direction) {
    if (direction === 'outgoing') seen.push(message.meta);
  }
  await site.serve({ ...PLAIN, middleware });
  const client = await site.connect();

  const meta = { ids: new Set([1n]) };
  const call = client.send('meta', [2], { meta });
  const sent = structuredClone(meta);
  meta.ids.add(2n);
  assert.deepEqual(await call, sent);
  assert.deepEqual(seen, [sent, sent, sent]);
  assert.equal(await client.send('meta', []), undefined);
});

test('input, and a meta that cannot be stored, are refused before a job is added', async (t) => {
  const site = await startSite(t);
  const client = await site.connect();
  for (const input of [[1], () => [1]])
    await assert.rejects(client.send('collect', [], { input }), {
      name: 'TypeError',
      message: /BullMQ cannot have 'input'.*send its address/,
    });
  await assert.rejects(
    client.send('meta', [], { meta: { log() {} } }),
    refused(/: meta\.log is a function/),
  );
  assert.deepEqual(await site.jobKeys(), []);
});
