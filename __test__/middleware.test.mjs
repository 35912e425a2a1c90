import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import { JsonSerializer } from 'sturdy-workers';

import { ReversingSerializer } from './fixtures/pipeline.mjs';
import { DRIVERS, fixture, startWorker } from './support/index.mjs';

const start = (t, workerData, options) =>
  startWorker(t, { script: fixture('pipeline.mjs'), workerData, ...options });

for (const driver of DRIVERS) {
  test(`middleware sees both directions on both sides, under one tx, ${driver} driver`, async (t) => {
    const seen = [];
    const middleware = [
      (message, direction) => void seen.push([direction, message.type, message.tx]),
      async (message) =>
        message.type === 'double' ? { ...message, payload: message.payload + 1 } : undefined,
    ];
    const worker = await start(t, { middleware: true }, { driver, middleware });
    assert.equal(await worker.send('double', 1), 4.5);
    await assert.rejects(worker.send('fail'), TypeError);
    const [first, second] = [seen[0][2], seen[2][2]];
    const calls = (out, back) => [
      [out, 'double', first],
      [back, 'doubleResult', first],
      [out, 'fail', second],
      [back, 'failError', second],
    ];
    assert.notEqual(first, second);
    assert.deepEqual(seen, calls('outgoing', 'incoming'));
    assert.deepEqual((await worker.send('seen')).slice(0, 4), calls('incoming', 'outgoing'));
  });
}

test('slow middleware keeps the order of calls and their captured payloads', async (t) => {
  const middleware = ({ payload }, direction) =>
    sleep(direction === 'outgoing' ? payload?.delay : 0);
  const worker = await start(t, { middleware: true }, { middleware });
  const payloads = [{ delay: 40 }, { delay: 0 }, { delay: 10 }];
  const calls = payloads.map((payload) => worker.send('echo', payload));
  payloads[0].delay = 'changed';
  await Promise.all(calls);
  assert.deepEqual(await worker.send('started'), [{ delay: 40 }, { delay: 0 }, { delay: 10 }]);
});

test('middleware that throws rejects that call alone', async (t) => {
  const middleware = ({ type, payload }) => {
    if (payload === type) throw new Error(`refused ${type}`);
    if (payload === 'nonsense') return 5;
  };
  const worker = await start(t, { middleware: true }, { middleware });
  await assert.rejects(worker.send('echo', 'echo'), /refused echo$/);
  await assert.rejects(worker.send('echo', 'echoResult'), /refused echoResult/);
  await assert.rejects(worker.send('echo', 'forbidden'), /RangeError: not allowed/);
  await assert.rejects(worker.send('echo', 'nonsense'), /A middleware's result must be/);
  assert.equal(await worker.send('echo', 'fine'), 'fine');
});

test('middleware can turn an error into a result, and sees stream items', async (t) => {
  const middleware = async (message) => {
    if (message.type === 'failError')
      return { ...message, type: 'failResult', payload: 'fallback' };
    if (message.type === 'pairResult') return { ...message, payload: message.payload + 1 };
  };
  const worker = await start(t, { middleware: true }, { middleware });
  assert.equal(await worker.send('fail'), 'fallback');
  const items = [];
  for await (const item of worker.stream('pair', 1)) items.push(item);
  assert.deepEqual(items, [2, 2]);
});

test('close rejects a call that is still in middleware, and drain finishes it', async (t) => {
  const stuck = await start(t, {}, { middleware: () => new Promise(() => {}) });
  await Promise.all([
    assert.rejects(stuck.send('echo'), { message: 'Worker closed' }),
    stuck.close(),
  ]);
  const slow = await start(t, {}, { middleware: () => sleep(20) });
  const [result] = await Promise.all([slow.send('echo', 1), slow.close({ drain: true })]);
  assert.equal(result, 1);
});

test('a serializer replaces cloning, as text or as bytes', async (t) => {
  for (const [name, serializer] of [
    ['json', new JsonSerializer()],
    ['reversing', new ReversingSerializer()],
  ]) {
    const worker = await start(t, { serializer: name }, { serializer });
    assert.deepEqual(await worker.send('echo', { at: new Date(0), skipped() {} }), {
      at: '1970-01-01T00:00:00.000Z',
    });
    assert.equal(await worker.send('echo'), undefined);
    assert.equal((await worker.stream('pair', 'item').next()).value, 'item');
    await assert.rejects(worker.send('fail'), TypeError);
    await assert.rejects(
      worker.send('echo', 1n),
      /WorkerMessageError.*cannot be serialized.*BigInt/,
    );
  }
});

test('a serializer behind synchronous middleware captures the payload at send', async (t) => {
  const options = { serializer: new JsonSerializer(), middleware: [() => {}, () => {}] };
  const worker = await start(t, { serializer: 'json' }, options);
  const payload = { count: 1 };
  const call = worker.send('echo', payload);
  payload.count++;
  assert.deepEqual(await call, { count: 1 });
});

test('a reply that the serializer cannot read rejects that call alone', async (t) => {
  const serializer = new JsonSerializer();
  t.mock.method(serializer, 'deserialize', () => JSON.parse('{'), { times: 1 });
  const worker = await start(t, { serializer: 'json' }, { serializer });
  await assert.rejects(worker.send('echo', 1), /WorkerMessageError.*cannot be deserialized/);
  assert.equal(await worker.send('echo', 2), 2);
});

test('a serializer mismatch fails at start', async (t) => {
  await assert.rejects(
    start(t, { serializer: 'json' }, { serializer: new ReversingSerializer() }),
    /WorkerStartError.*mismatch: the host uses ReversingSerializer and the worker JsonSerializer/,
  );
  await assert.rejects(
    start(t, {}, { serializer: new JsonSerializer() }),
    /WorkerStartError.*mismatch/,
  );
});
