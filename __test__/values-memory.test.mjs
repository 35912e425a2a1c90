// The core reuses the memory of large messages. What has arrived is the user's, and never changes.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import {
  DRIVERS,
  fixture,
  isEmulated,
  needsProc,
  needsTransfer,
  packageRoot,
  runHost,
  scratch,
  startWorker,
  times,
} from './support/index.mjs';

const KINDS = [
  (id) => Buffer.alloc(100_000, id),
  (id) => [Buffer.alloc(30_000, id), Buffer.alloc(30_000, id + 1), Buffer.alloc(40_000, id + 2)],
  (id) => ({ pixels: new Uint8Array(100_000).fill(id) }),
  (id) => ({ pattern: /left over/, bytes: Buffer.alloc(100_000, id) }),
  (id) => new Error('cloned', { cause: Buffer.alloc(100_000, id) }),
  (id) => `${id}`.padEnd(100_000, 'x'),
];

for (const driver of DRIVERS) {
  test(`large values that are kept survive the messages after them (${driver})`, async (t) => {
    const worker = await startWorker(t, { driver });
    const sent = times(60, (id) => KINDS[id % KINDS.length](id));
    const replies = [];
    for (const value of sent) replies.push(await worker.send('echo', value));
    assert.deepEqual(replies, sent);
  });

  test(`long strings arrive exact, whether they are kept or dropped (${driver})`, async (t) => {
    const worker = await startWorker(t, { driver });
    const text = (id) => `${id} `.padEnd(200_001 + id, ['a', 'ÿ', '語', '\ud800'][id % 4]);
    const kept = new Map();
    for (let id = 0; id < 40; id++) {
      const [, reply] = await worker.send('echo', ['x'.repeat(id % 3), text(id)]);
      assert.ok(reply === text(id), `string ${id} differs`);
      if (id % 5 < 2) kept.set(id, reply);
    }
    for (const [id, reply] of kept) assert.ok(reply === text(id), `string ${id} has changed`);
  });
}

test('long strings that a program keeps count against its heap', async (t) => {
  const host = runHost(
    t,
    async ({ createWorker }, script) => {
      const worker = await createWorker({ script });
      const kept = [];
      while (kept.length < 400) kept.push(await worker.send('echo', 'x'.repeat(500_000)));
      console.log(process.memoryUsage().heapUsed, kept.length);
      await worker.close();
    },
    { flags: ['--max-old-space-size=1000'] },
  );
  const { stdout, code } = await host.ended;
  assert.equal(code, 0);
  assert.ok(Number.parseInt(stdout) > 140e6, stdout);
});

test('a large Buffer that arrives can be moved, like any other', async (t) => {
  const worker = await startWorker(t);
  const bytes = await worker.send('echo', Buffer.alloc(1 << 20, 1));
  const moved = structuredClone(bytes, { transfer: [bytes.buffer] });
  await worker.send('echo', Buffer.alloc(1 << 20, 2));
  assert.equal(bytes.length, 0);
  assert.ok(Buffer.alloc(1 << 20, 1).equals(moved));
});

test("values on both sides of the reused buffer's size stay as they arrived", async (t) => {
  const worker = await startWorker(t);
  const sizes = [32 << 10, 500_000, (1 << 20) - 64, (1 << 20) - 5, 1 << 20];
  const sent = sizes.flatMap((size, index) => [
    Buffer.alloc(size, index + 1),
    new Uint8Array(size).fill(index + 11),
    String(index).repeat(size),
    [/for V8/, Buffer.alloc(size, index + 21)],
  ]);
  const received = [];
  for (const value of sent) received.push(await worker.send('echo', value));
  // Moving one must take no memory from the others, or from later messages.
  const moved = await worker.send('echo', Buffer.alloc(500_000, 99));
  structuredClone(moved, { transfer: [moved.buffer] });
  assert.equal(await worker.send('echo', sent[2]), sent[2]);
  assert.deepEqual(received, sent);
});

/** A thread gets a Buffer and a shared buffer, and ends. It may first move them to the main thread. */
async function outliveThread(library, script, { entry, moves }) {
  const { once } = require('node:events');
  const { Worker } = require('node:worker_threads');
  async function inThread() {
    const { parentPort, workerData } = require('node:worker_threads');
    const { createSharedBuffer, createWorker } = require(workerData.entry);
    const worker = await createWorker({ script: workerData.script });
    const received = await worker.send('echo', Buffer.alloc(1 << 20, 1));
    globalThis.held = [received, createSharedBuffer(1 << 20).fill(1)];
    const moved = workerData.moves ? globalThis.held.map(({ buffer }) => buffer.transfer()) : [];
    parentPort.postMessage(moved, moved);
    await worker.close();
    if (workerData.moves !== 'and collects') return;
    globalThis.held = undefined;
    globalThis.gc();
  }
  const thread = new Worker(`(${inThread})()`, {
    eval: true,
    workerData: { entry, script, moves },
  });
  const [[moved]] = await Promise.all([once(thread, 'message'), once(thread, 'exit')]);
  const worker = await library.createWorker({ script });
  await worker.send('echo', Buffer.alloc(1 << 20, 2));
  await worker.close();
  const sizes = require('node:fs')
    .readFileSync('/proc/self/maps', 'utf8')
    .split('\n')
    .filter((line) => line.includes('memfd:sturdy-workers'))
    .map((line) => line.split(/[- ]/, 2).map((address) => Number.parseInt(address, 16)))
    .map(([start, end]) => end - start);
  const bytes = moved.map((buffer) => new Uint8Array(buffer)[5000]);
  console.log(JSON.stringify({ bytes, isMapped: sizes.includes(1 << 20) }));
}

for (const moves of [false, 'only', 'and collects']) {
  const title = moves
    ? `memory outlives the thread that moves it on (${moves})`
    : "a thread's shared buffers are unmapped when it ends";
  const skip = needsProc.skip || (moves && needsTransfer.skip);
  test(title, { skip }, async (t) => {
    const options = { input: { entry: packageRoot, moves }, flags: ['--expose-gc'] };
    const { stdout, stderr, code } = await runHost(t, outliveThread, options).ended;
    assert.equal(code, 0, stderr);
    assert.deepEqual(JSON.parse(stdout), { bytes: moves ? [1, 1] : [], isMapped: Boolean(moves) });
  });
}

test('small shared buffers and a huge result prompt no full collection', async (t) => {
  const main = async ({ createSharedBuffer, createWorker }, script) => {
    const worker = await createWorker({ script });
    const held = Array.from({ length: 200 }, () => createSharedBuffer(1));
    await worker.send('echo', [held, Buffer.alloc(17e6)]);
    // Nothing is to happen, so there is no event to wait for.
    await require('node:timers/promises').setTimeout(1300);
    await worker.close();
  };
  const flags = ['--trace-gc', '--max-old-space-size=512'];
  const { stdout, stderr, code } = await runHost(t, main, { flags }).ended;
  assert.equal(code, 0, stderr);
  assert.doesNotMatch(stdout, /external memory pressure/);
});

test('a worker with a memory limit prompts young collections until it is a host', async (t) => {
  const module = scratch(t).write(
    'collected.cjs',
    `exports.drop = () => typeof require('node:vm').runInNewContext('globalThis.gc');
    exports.host = async () => {
      const { createWorker } = require(${JSON.stringify(packageRoot)});
      await (await createWorker({ script: ${JSON.stringify(fixture('worker.mjs'))} })).close();
    };`,
  );
  const main = async ({ createWorker }, _, { path, hosts }) => {
    const worker = await createWorker({
      module: path,
      maxMemoryMb: 1000,
      execArgv: ['--trace-gc'],
    });
    if (hosts) await worker.send('host');
    console.log('gc is', await worker.send('drop', [Buffer.alloc(17 << 20)]));
    await worker.close();
  };
  for (const hosts of [false, true]) {
    const { stdout, stderr } = await runHost(t, main, { input: { path: module, hosts } }).ended;
    assert.match(stdout, /gc is undefined/, stderr);
    // V8 gives this as the reason for a collection that `gc` asked for.
    assert.equal(/Scavenge.*testing/.test(stdout), !hosts, stdout);
  }
});

test('Buffers of many sizes do not add up to a memory limit', async (t) => {
  const source = 'exports.sizeOf = (bytes) => bytes.length; exports.rss = process.memoryUsage.rss;';
  const options = { script: undefined, module: scratch(t).write('size.cjs', source) };
  // Under Wine an idle worker already has over 100 MiB, so the limit counts from there.
  const idle = await startWorker(t, options);
  // qemu tells its program that it has no memory, while the host sees about 120 MiB.
  const idleMb = isEmulated ? 120 : Math.ceil((await idle.send('rss', [])) / 2 ** 20);
  const worker = await startWorker(t, { ...options, maxMemoryMb: idleMb + 100 });
  const bytes = Buffer.alloc(14 << 20, 1);
  for (let call = 0; call < 60; call++) {
    const part = bytes.subarray((call * 3_456_789) % (13 << 20));
    assert.equal(await worker.send('sizeOf', [part]), part.length);
  }
});
