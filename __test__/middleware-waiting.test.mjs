// A call in asynchronous middleware is a call like any other.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';

import { failureOf, packageRoot, scratch, startRuntime, startWorker } from './support/index.mjs';

const CLOSED = { code: 'ERR_WORKER_CLOSED' };

/** Middleware that never lets the payload 'stuck' pass in `direction`. `entered` is its arrival. */
function trap(direction) {
  let enter;
  const entered = new Promise((resolve) => (enter = resolve));
  const middleware = ({ payload }, going) =>
    payload === 'stuck' && going === direction ? new Promise(enter) : undefined;
  return { middleware, entered };
}

for (const direction of ['outgoing', 'incoming']) {
  for (const [name, { options, sendOptions, end, expected }] of Object.entries({
    'an abort': { end: (_, controller) => controller.abort(), expected: { name: 'AbortError' } },
    'its timeout': { sendOptions: { timeout: 500 }, expected: /waiting for the host's middleware/ },
    'an eviction': { end: (runtime) => runtime.evict('key'), expected: CLOSED },
    'a shutdown': { end: (runtime) => runtime.shutdown(), expected: CLOSED },
    "a drain's deadline": {
      options: { shutdownTimeoutMs: 100 },
      end: (runtime) => runtime.shutdown({ drain: true }),
      expected: CLOSED,
    },
  })) {
    test(`${name} ends a call that is stuck in ${direction} middleware`, async (t) => {
      const { middleware, entered } = trap(direction);
      const runtime = startRuntime(t, { middleware, ...options });
      const controller = new AbortController();
      const call = runtime.send('key', 'echo', 'stuck', {
        signal: controller.signal,
        ...sendOptions,
      });
      await Promise.all([
        assert.rejects(call, expected),
        entered.then(() => end?.(runtime, controller)),
      ]);
    });
  }
}

test('it counts in the queue, and holds up nothing once it is settled', async (t) => {
  const worker = await startWorker(t, { middleware: trap('outgoing').middleware, maxQueue: 2 });
  const controller = new AbortController();
  const stuck = failureOf(worker.send('echo', 'stuck', { signal: controller.signal }));
  const behind = worker.send('echo', 'behind');
  assert.deepEqual([worker.snapshot().queued, worker.needsDrain], [2, true]);
  await assert.rejects(worker.send('echo'), { code: 'ERR_WORKER_QUEUE_FULL' });
  controller.abort('enough');
  assert.deepEqual([await stuck, await behind], ['enough', 'behind']);
});

test('it holds up no other key, not even one that needs its place', async (t) => {
  let open;
  const gate = new Promise((resolve) => (open = resolve));
  const middleware = ({ payload }) => (payload === 'slow' ? gate : undefined);
  const runtime = startRuntime(t, { middleware, maxWorkers: 1 });
  await runtime.start('a');
  const slow = runtime.send('a', 'argv', 'slow');
  assert.deepEqual(await runtime.send('b', 'argv'), ['b']);
  open();
  assert.deepEqual(await slow, ['a']);
});

test('a call that middleware refuses starts no process', async (t) => {
  const runtime = startRuntime(t, { middleware: () => Promise.reject(new Error('who?')) });
  await assert.rejects(runtime.send('stranger', 'echo'), /who\?/);
  assert.deepEqual(runtime.keys(), []);
});

test('middleware can send, also with a full queue and during a drain', async (t) => {
  const middleware = async (message, direction) => {
    if (direction !== 'outgoing' || message.type !== 'echo') return;
    await turn();
    return { ...message, payload: await worker.send('echoAsync', message.payload + 1) };
  };
  const worker = await startWorker(t, { middleware, maxQueue: 2 });
  assert.equal(await worker.send('echo', 1), 2);
  const calls = [worker.send('echo', 10), worker.send('echo', 20), worker.close({ drain: true })];
  assert.deepEqual(await Promise.all(calls), [11, 21, undefined]);
});

test("a call that is stuck in the worker's middleware holds up nothing once it is aborted", async (t) => {
  const script = scratch(t).write(
    'stuck.cjs',
    `require(${JSON.stringify(packageRoot)}).startWorkerServer({ echo: (value) => value }, {
      middleware: ({ payload }) => (payload === 'stuck' ? new Promise(() => {}) : undefined) })`,
  );
  const worker = await startWorker(t, { script, cancelGraceMs: Infinity });
  const [stuck, behind] = [worker.send('echo', 'stuck', { timeout: 100 }), worker.send('echo', 1)];
  await assert.rejects(stuck, { code: 'ERR_WORKER_TIMEOUT' });
  assert.equal(await behind, 1);
});

test("a reply's middleware can send to another key during a drain", async (t) => {
  const middleware = async (message) => {
    if (message.type !== 'echoResult') return;
    await turn();
    return { ...message, payload: await runtime.send('other', 'argv') };
  };
  const runtime = startRuntime(t, { middleware });
  await runtime.start('other');
  const [result] = await Promise.all([
    runtime.send('key', 'echo'),
    runtime.shutdown({ drain: true }),
  ]);
  assert.deepEqual(result, ['other']);
});

test('a send that several calls await goes ahead after the first of them was aborted', async (t) => {
  let token;
  const middleware = async ({ type }) => {
    if (type === 'echo') await (token ??= turn().then(() => worker.send('pid')));
  };
  const worker = await startWorker(t, { middleware });
  const controller = new AbortController();
  const calls = [
    failureOf(worker.send('echo', 1, { signal: controller.signal })),
    worker.send('echo', 2),
  ];
  controller.abort('enough');
  assert.deepEqual(await Promise.all(calls), ['enough', 2]);
});
