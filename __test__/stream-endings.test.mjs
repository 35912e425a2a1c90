// The ways in which a consumer ends a stream, and what the handler sees of each.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import {
  blockFor,
  DRIVERS,
  nextEvent,
  packageRoot,
  roomy,
  runHost,
  scratch,
  startPool,
  startWorker,
  until,
} from './support/index.mjs';

const DONE = { done: true, value: undefined };

/** Handlers that give one item and then wait for ever. Each emits how it was ended. */
const waitingSources = (t) =>
  scratch(t).write(
    'sources.cjs',
    `const { EventEmitter, on } = require('events'), { Readable } = require('stream');
    const emit = (value) => void server.then((it) => it.emit(value));
    const server = require(${JSON.stringify(packageRoot)}).startWorkerServer({
      iterator() {
        const bus = new EventEmitter().on('removeListener', (name) => name === 'x' && emit('ended'));
        const events = on(bus, 'x');
        bus.emit('x');
        return events;
      },
      async *generator(_, { signal }) {
        try {
          yield 1;
          yield* on(new EventEmitter(), 'x', { signal });
        } finally { emit('ended'); }
      },
      node() {
        const stream = new Readable({ objectMode: true, read() {} }).on('close', () => emit('ended'));
        stream.push(1);
        return stream;
      },
      web: () => new ReadableStream({ start: (it) => it.enqueue(1), cancel: () => emit('ended') }),
      ping() {},
    });`,
  );

for (const driver of DRIVERS) {
  describe(`ending a stream, ${driver} driver`, () => {
    test('return reaches a source that is waiting for its next item', async (t) => {
      const options = { driver, size: 1, script: waitingSources(t), cancelGraceMs: Infinity };
      const pool = await startPool(t, options);
      for (const type of ['iterator', 'generator', 'node', 'web']) {
        const stream = pool.stream(type);
        await stream.next();
        const [pending, ended] = [stream.next(), nextEvent(pool, 'message')];
        assert.deepEqual(await stream.return('bye'), { done: true, value: 'bye' });
        assert.deepEqual([await pending, await ended], [DONE, 'ended'], type);
        await pool.send('ping');
      }
    });

    test("throw rejects with its error, which the handler's catch sees", async (t) => {
      const worker = await startWorker(t, { driver });
      const stream = worker.stream(
        'run',
        'async function* () { try { for (;;) yield 1; } catch (error) { server.emit(String(error)); } }',
      );
      await stream.next();
      const [error, caught] = [new RangeError('gone'), nextEvent(worker, 'message')];
      await assert.rejects(stream.throw(error), (thrown) => thrown === error);
      assert.deepEqual([await caught, await stream.next()], ['RangeError: gone', DONE]);
    });

    test('throw and return work before the handler has started', async (t) => {
      const pool = await startPool(t, { driver, size: 1 });
      const [first, ...queued] = [1, 2, 3].map(() => pool.stream('count', { to: Infinity }));
      await assert.rejects(queued[0].throw(new Error('no')), /no/);
      await queued[1][Symbol.asyncDispose]();
      await first.return();
      assert.equal(await pool.send('echo', 1), 1);
    });

    test('an abort after the handler has ended drops what was not taken', async (t) => {
      const worker = await startWorker(t, { driver });
      const controller = new AbortController();
      const stream = worker.stream('count', { to: 5 }, { signal: controller.signal });
      await stream.next();
      await until(() => worker.snapshot().totals.completed === 1);
      controller.abort('enough');
      await assert.rejects(stream.next(), (reason) => reason === 'enough');
      assert.deepEqual(await stream.next(), DONE);
    });

    test('a consumer that takes nothing times out, and one that waits does not', async (t) => {
      const pool = await startPool(t, { driver, size: 1, consumerTimeoutMs: 50 });
      const slow = pool.stream('run', 'async function* () { yield sleep(150, "late"); }');
      assert.equal((await slow.next()).value, 'late');
      const stalled = pool.stream('count', { to: Infinity }, { consumerTimeoutMs: 100 });
      await Promise.all([nextEvent(pool, 'message'), pool.send('echo')]);
      await assert.rejects(stalled.next(), { name: 'WorkerTimeoutError', timeoutMs: 100 });
      await assert.rejects(pool.send('echo', 1, { consumerTimeoutMs: 1 }), /stream\(\) only/);
    });
  });
}

test("a consumer's synchronous work does not count towards the timeout", async (t) => {
  const worker = await startWorker(t);
  let count = 0;
  for await (const item of worker.stream('count', { to: 240 }, { timeout: roomy(600) })) {
    count = item;
    blockFor(roomy(5));
  }
  assert.equal(count, 240);
});

test('an iterator that is dropped ends its handler, but not while a next() is pending', async (t) => {
  const { ended } = runHost(
    t,
    async ({ createPool }, script) => {
      const pool = await createPool({ script, size: 1 });
      const collecting = setInterval(gc, 5);
      const late = 'async function* () { yield sleep(100, "late"); for (;;) yield 0; }';
      console.log((await pool.stream('run', late).next()).value, await pool.send('echo', 'free'));
      clearInterval(collecting);
    },
    { flags: ['--expose-gc'] },
  );
  assert.equal((await ended).stdout, 'late free\n');
});

test('a Node stream that fails after its call was cancelled does not crash the worker', async (t) => {
  const pool = await startPool(t, { size: 1 });
  const late = async () => {
    server.emit('started');
    await new Promise((resolve) => context.signal.addEventListener('abort', resolve));
    return fs.createReadStream('no such file').on('close', () => server.emit('closed'));
  };
  const stream = pool.stream('run', String(late));
  await nextEvent(pool, 'message');
  await Promise.all([stream.return(), nextEvent(pool, 'message')]);
  await pool.send('echo');
  assert.equal(pool.snapshot().totals.crashes, 0);
});
