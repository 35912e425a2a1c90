// Buffers whose memory the host and its workers share.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { createSharedBuffer, JsonSerializer } from 'sturdy-workers';

import {
  AT_ONCE,
  DRIVERS,
  fixture,
  isWindows,
  needsTransfer,
  nextEvent,
  notEmulated,
  RETRY,
  runHost,
  startPool,
  startWorker,
  times,
} from './support/index.mjs';
import { needsShell } from './support/shell.mjs';
import { refused } from './support/values.mjs';

const script = fixture('sharing.mjs');
const start = (t, options) => startWorker(t, { script, ...options });

for (const driver of DRIVERS) {
  describe(`${driver} driver`, () => {
    test('both sides see the same bytes, whatever maxMessageBytes says', async (t) => {
      const worker = await start(t, { driver, maxMessageBytes: 1024 });
      const bytes = createSharedBuffer(1 << 20);
      assert.deepEqual(bytes, Buffer.alloc(1 << 20));
      const back = await worker.send('fill', { view: bytes.subarray(10, 20), value: 7 });
      assert.deepEqual([...bytes.subarray(9, 21)], [0, ...times(10, () => 7), 0]);
      assert.ok(Buffer.isBuffer(back));
      assert.deepEqual(
        [back.buffer === bytes.buffer, back.byteOffset, back.length],
        [true, 10, 10],
      );
    });

    test('every kind of view is shared, wherever a value holds it', async (t) => {
      const worker = await start(t, { driver, maxMessageBytes: 1 << 16 });
      const { buffer } = createSharedBuffer(1 << 20);
      class Pixels extends Uint16Array {}
      const views = [
        buffer,
        Buffer.from(buffer, 3, 5),
        new Float64Array(buffer, 8, 2),
        new DataView(buffer, 1, 9),
        new Pixels(buffer, 2, 3),
      ];
      const places = [
        [(view) => view, (value) => value],
        [(view) => new Map([[1, { view }]]), (value) => value.get(1).view],
        [(view) => Object.assign([], { 2: view }), (value) => value[2]],
        [(cause) => ({ error: new Error('', { cause }) }), (value) => value.error.cause],
      ];
      for (const view of views) {
        for (const [wrap, unwrap] of places) {
          const back = unwrap(await worker.send('echo', wrap(view)));
          assert.equal(back.buffer ?? back, buffer);
          assert.deepEqual([back.byteOffset, back.byteLength], [view.byteOffset, view.byteLength]);
          assert.equal(back.constructor, view instanceof Pixels ? Uint16Array : view.constructor);
        }
      }
    });

    test('workerData and middleware keep it shared, and Atomics work across a pool', async (t) => {
      const counter = new Int32Array(createSharedBuffer(4).buffer);
      const middleware = [async (message) => message];
      const pool = await startPool(t, { script, driver, size: 2, workerData: counter, middleware });
      await Promise.all([
        ...times(4, () => pool.send('add', { count: 50_000 })),
        ...times(4, () => pool.send('add', { count: 50_000, counter })),
      ]);
      assert.equal(Atomics.load(counter, 0), 400_000);
    });

    test('it travels in items, input, progress, events and calls to the host', async (t) => {
      const bytes = createSharedBuffer(8);
      const seen = [];
      const expose = { swap: (view) => (seen.push(view), bytes) };
      const worker = await start(t, { driver, expose });
      const emitted = nextEvent(worker, 'message');
      const options = { input: [bytes], onProgress: (view) => seen.push(view) };
      for await (const item of worker.stream('passAround', undefined, options)) seen.push(item);
      seen.push(await emitted);
      assert.deepEqual(
        seen.map((view) => view.buffer === bytes.buffer),
        [true, true, true, true],
      );
    });

    test("a worker's buffer outlives it, and goes on to the next", async (t) => {
      const worker = await start(t, { driver, restart: AT_ONCE });
      const emitted = nextEvent(worker, 'message');
      await assert.rejects(worker.send('emitAndDie', 5), { code: 'ERR_WORKER_CRASHED' });
      const bytes = await emitted;
      assert.deepEqual([...bytes], [5, 5, 5]);
      await worker.send('fill', { view: bytes, value: 6 });
      assert.deepEqual([...bytes], [6, 6, 6]);
    });

    test('a retry sees what the crashed attempt wrote, also in its checkpoint', async (t) => {
      const worker = await start(t, { driver, restart: AT_ONCE, unexpectedShutdown: RETRY });
      const given = createSharedBuffer(1);
      const own = await worker.send('countAttempts', given);
      assert.deepEqual([given[0], own[0]], [3, 3]);
    });

    test('thousands wait for a blocked reader, in both directions', async (t) => {
      const worker = await start(t, { driver });
      const gate = new Int32Array(createSharedBuffer(4).buffer);
      const buffers = times(5, (index) => createSharedBuffer(1).fill(index));
      const blocked = worker.send('spinUntilSet', gate);
      const calls = times(2000, (index) => worker.send('echo', buffers.slice(index % 5)));
      Atomics.store(gate, 0, 1);
      await blocked;
      for (const [index, back] of (await Promise.all(calls)).entries())
        assert.deepEqual(back, buffers.slice(index % 5));
    });
  });
}

test('a worker that detaches its view harms nobody', needsTransfer, async (t) => {
  const worker = await start(t);
  const bytes = createSharedBuffer(4).fill(1);
  await worker.send('detach', bytes);
  await worker.send('fill', { view: bytes.subarray(2), value: 2 });
  assert.deepEqual([...bytes], [1, 1, 2, 2]);
});

test(
  'a descriptor that the system dropped shifts no later buffer',
  { skip: isWindows && 'Windows passes no descriptors' },
  async (t) => {
    const worker = await start(t);
    await worker.send('create', 1);
    await worker.send('leaveStaleNumber');
    const made = await Promise.all(times(3, () => worker.send('create', 1)));
    for (const [index, view] of made.entries())
      await worker.send('fill', { view, value: index + 1 });
    assert.deepEqual(Buffer.concat(made), Buffer.of(1, 2, 3));
  },
);

test('an error holds a copy', async (t) => {
  const bytes = createSharedBuffer(2).fill(1);
  const { view } = await (await start(t)).send('raise', bytes).catch((error) => error);
  bytes.fill(2);
  assert.deepEqual([...view], [1, 1]);
});

test('what cannot be shared is refused, with the reason', async (t) => {
  const serializer = new JsonSerializer();
  const serializing = await start(t, { serializer, env: { SERIALIZE: '1' } });
  await assert.rejects(
    serializing.send('echo', { image: createSharedBuffer(1) }),
    refused(/payload\.image is a shared buffer, which a serializer cannot share/),
  );
  await assert.rejects(serializing.send('create', 1), refused(/a serializer cannot share/));
  assert.deepEqual(await serializing.send('echo', { id: 1 }), { id: 1 });
  const pixels = createSharedBuffer(1);
  await assert.rejects(
    serializing.send('echo', { image: { toJSON: () => ({ pixels }) } }),
    refused(/payload\.image\.toJSON\(\)\.pixels is a shared buffer/),
  );
  const endless = { toJSON: () => ({ ...endless }) };
  await assert.rejects(serializing.send('echo', [endless, pixels]), refused(/payload\[1\] is a/));

  const worker = await start(t);
  const many = times(257, () => createSharedBuffer(1));
  await assert.rejects(worker.send('echo', many), refused(/more than 256 shared buffers/));
  assert.equal((await worker.send('echo', many.slice(1))).length, 256);

  assert.throws(() => createSharedBuffer('8'), { name: 'TypeError', message: /not a string/ });
  for (const bytes of [-1, 1.5, NaN, Infinity, 2 ** 50])
    assert.throws(() => createSharedBuffer(bytes), { name: 'RangeError', message: /bytes/ });
  assert.equal(createSharedBuffer(0).length, 0);
});

const needsLimits = notEmulated('a shell cannot start Node', needsShell);

/** Runs `main` as a host that may have 400 descriptors. */
async function runWithFewDescriptors(t, main) {
  const flags = ['-c', 'ulimit -n 400 && exec "$0" "$@"', process.execPath, '--expose-gc'];
  const { code, stdout, stderr } = await runHost(t, main, { command: 'sh', flags, input: script })
    .ended;
  assert.equal(code, 0, stderr);
  return JSON.parse(stdout);
}

test('running out of descriptors is a clear error, and passes', needsLimits, async (t) => {
  const [made, received, afterwards] = await runWithFewDescriptors(t, async (library, _, path) => {
    const worker = await library.createWorker({ script: path });
    await worker.send('create', 0);
    const held = [];
    const messages = [];
    try {
      for (;;) held.push(library.createSharedBuffer(1));
    } catch (error) {
      messages.push(error.message);
    }
    messages.push(await worker.send('create', 1).catch((error) => error.message));
    held.length = 0;
    // V8 frees them on a thread of its own, some time after the collection.
    let later;
    for (let tries = 0; !later && tries < 1000; tries++) {
      globalThis.gc();
      await new Promise(setImmediate);
      later = await worker.send('create', 3).catch(() => {});
    }
    console.log(JSON.stringify([...messages, later?.length]));
  });
  assert.match(made, /^A shared buffer of 1 bytes could not be made: .*(open files|descriptors)/);
  assert.match(received, /'create' cannot be read: a shared buffer .*(open files|descriptors)/);
  assert.equal(afterwards, 3);
});

const needsLinux = notEmulated('a shell cannot start Node', {
  skip: process.platform !== 'linux' && 'only Linux has this limit',
});

test('too many descriptors on their way is a clear error, and passes', needsLinux, async (t) => {
  const [messages, afterwards] = await runWithFewDescriptors(t, async (library, _, path) => {
    const buffers = Array.from({ length: 200 }, () => library.createSharedBuffer(1));
    const workers = await Promise.all([1, 2, 3].map(() => library.createWorker({ script: path })));
    const send = (worker) => worker.send('count', buffers);
    // Root is exempt from the limit.
    if (process.geteuid() === 0) process.seteuid(65534);
    for (const { pid } of workers) process.kill(pid, 'SIGSTOP');
    const calls = workers.map((each) => send(each).catch((error) => error.message));
    for (const { pid } of workers) process.kill(pid, 'SIGCONT');
    console.log(JSON.stringify([await Promise.all(calls), await send(workers[2])]));
  });
  assert.deepEqual([messages[0], afterwards], [200, 200]);
  assert.match(messages[2], /on their way between processes than `ulimit -n` allows/);
});

test('buffers that nobody holds are freed before descriptors run out', needsLimits, async (t) => {
  const total = await runWithFewDescriptors(t, async (library, _, path) => {
    const worker = await library.createWorker({ script: path });
    let sum = 0;
    for (let round = 0; round < 1000; round++) {
      sum += (await worker.send('fill', { view: library.createSharedBuffer(1), value: 1 }))[0];
      sum += (await worker.send('create', 1)).length;
    }
    console.log(sum);
  });
  assert.equal(total, 2000);
});
