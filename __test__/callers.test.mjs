// `error.stack` of a rejection: the worker's frames, then the functions that awaited the call.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';

import { createWorker } from 'sturdy-workers';

import { failureOf, startPool, startRuntime } from './support/index.mjs';
import { PLACES, startPlaces } from './support/places.mjs';

async function inner(begin) {
  await begin();
}

async function outer(begin) {
  await inner(begin);
}

async function namesIn(begin) {
  const error = await failureOf(outer(begin));
  const { stack } = error;
  assert.doesNotMatch(inspect(error), /sturdy-(main|launcher|host|preload)\.cjs|node:async_hooks/);
  const frames = stack.matchAll(/^ {4}at (?:async )?(?:\w+\.)?(\w+) \(file:/gm);
  return [...frames].map(([, name]) => name).join(' ');
}

for (const [title, middleware] of Object.entries({
  plain: [],
  'with middleware': async () => {},
})) {
  test(`every kind of rejection names its callers, ${title}`, async (t) => {
    const worker = await startPlaces(t, { middleware });
    async function consume() {
      for await (const _ of worker.stream('failStream'));
    }
    assert.match(await namesIn(() => worker.send('fail')), /^fail inner outer\b/);
    assert.match(await namesIn(() => worker.send('exit')), /^exit inner outer\b/);
    assert.match(await namesIn(() => worker.send('unknown')), /^inner outer\b/);
    assert.match(await namesIn(() => worker.send('echo', () => {})), /^inner outer\b/);
    // A slow worker is still inside the handler when its stack is taken.
    const timedOut = await namesIn(() => worker.send('idle', 0, { timeout: 1 }));
    assert.match(timedOut, /^(idle )?inner outer\b/);
    assert.match(await namesIn(consume), /^failStream consume inner outer\b/);
    const closed = namesIn(() => worker.send('idle'));
    await worker.close();
    assert.match(await closed, /^(idle )?inner outer\b/);
    assert.match(await namesIn(() => worker.send('echo')), /^inner outer\b/);
    assert.match(await namesIn(() => worker.reload()), /^inner outer\b/);
  });
}

test('a failed start names its caller', async () => {
  const options = { script: PLACES, stdio: 'ignore', workerData: { atLoad: 'fail' } };
  assert.match(await namesIn(() => createWorker(options)), /^fail inner outer\b/);
  assert.match(await namesIn(() => createWorker({ script: 1 })), /^inner outer\b/);
});

test('an error of middleware names the middleware and the callers, in either direction', async (t) => {
  for (const fatal of ['outgoing', 'incoming']) {
    function step(_, direction) {
      if (direction === fatal) throw new Error('refused');
    }
    const worker = await startPlaces(t, { middleware: step });
    assert.match(await namesIn(() => worker.send('echo')), /^step inner outer\b/, fatal);
  }
});

test("an abort's reason is the user's, and stays as it is", async (t) => {
  const worker = await startPlaces(t);
  const [controller, reason] = [new AbortController(), new Error('enough')];
  const { stack } = reason;
  const call = failureOf(outer(() => worker.send('idle', 0, { signal: controller.signal })));
  controller.abort(reason);
  assert.equal(await call, reason);
  assert.equal(reason.stack, stack);
});

test('a call still rejects when stacks are not text', async (t) => {
  const worker = await startPlaces(t);
  const { prepareStackTrace } = Error;
  t.after(() => (Error.prepareStackTrace = prepareStackTrace));
  Error.prepareStackTrace = (_, sites) => sites;
  const [crash, thrown] = [
    await failureOf(worker.send('exit')),
    await failureOf(worker.send('fail')),
  ];
  assert.deepEqual([crash.diagnosis, thrown.message], ['exit', 'wrong']);
});

test('a wrong key or worker index names its caller', async (t) => {
  const [runtime, pool] = [startRuntime(t), await startPool(t, { size: 1 })];
  for (const method of ['proxy', 'evict', 'drain', 'stacks'])
    assert.match(await namesIn(() => runtime[method](1)), /^inner outer\b/, method);
  assert.match(await namesIn(() => pool.restart(9)), /^inner outer\b/);
});
