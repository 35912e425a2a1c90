import assert from 'node:assert/strict';
import { test } from 'node:test';

import { createSharedBuffer } from 'sturdy-workers';

import { failureOf, fixture, runIn } from '../support/index.mjs';
import { refused, spell } from '../support/values.mjs';
import { startSite } from './support.mjs';

test('a job keeps a value exactly, or refuses it', async (t) => {
  const site = await startSite(t);
  await site.serve({ script: fixture('worker.mjs') });
  const client = await site.connect();
  const buffer = new ArrayBuffer(8, { maxByteLength: 16 });

  await t.test('odd arrays and resizable buffers arrive', async () => {
    const value = Object.assign([new Uint16Array(buffer, 2, 3)], { 3: buffer, extra: 1 });
    assert.deepEqual(spell(await client.send('echo', value)), spell(structuredClone(value)));
  });

  await t.test('a refusal names the path', async () => {
    const cases = [
      [() => client.send('echo', { save() {} }), /: payload\.save is a function/],
      [() => client.send('echo', 1, { tag: { save() {} } }), /: tag\.save is a function/],
      [() => client.send('echo', [new Uint8Array(buffer)]), /: payload\[0\] is a length-tracking/],
      [() => client.send('echo', [createSharedBuffer(1)]), /: payload\[0\] is a shared buffer/],
      [() => runIn(client, () => ({ why: new DOMException() })), /: result\.why is a DOMException/],
      [
        () => runIn(client, () => Promise.reject([new DOMException()])),
        /: error\[0\] is a DOMException/,
      ],
    ];
    for (const [send, message] of cases) await assert.rejects(send(), refused(message));
  });

  await t.test('a thrown DOMException stays one', async () => {
    const error = await failureOf(
      runIn(client, () => {
        const cause = new DOMException('late', 'TimeoutError');
        const fields = { tried: [cause], deep: { cause } };
        throw Object.assign(new DOMException('stop', { name: 'AbortError', cause }), fields);
      }),
    );
    assert.ok(error instanceof DOMException && error.cause instanceof DOMException);
    assert.deepEqual([error.name, error.message, error.code], ['AbortError', 'stop', 20]);
    assert.equal(error.cause.name, 'TimeoutError');
    assert.match(error.stack, /worker\.mjs/);
    assert.equal(error.tried[0], error.cause);
    assert.match(error.deep, /late/);
  });
});
