// Input streams.

import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { once as nextEventOf } from 'node:events';
import fs from 'node:fs';
import { Agent, createServer, request } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';

import { DRIVERS, failureOf, fixture, RETRY, scratch, until } from './support/index.mjs';
import { gates, plainPool, plainWorker, toArray } from './support/plain.mjs';

function endless(bytes) {
  const state = { taken: 0, closed: false };
  state.input = (async function* () {
    try {
      for (;;) yield (state.taken++, Buffer.alloc(bytes));
    } finally {
      state.closed = true;
    }
  })();
  return state;
}

for (const driver of DRIVERS) {
  test(`every kind of source arrives whole, ${driver} driver`, async (t) => {
    const worker = await plainWorker(t, { driver });
    const bytes = randomBytes(5 << 20);
    const file = scratch(t).write('file', bytes);
    const sources = [
      fs.createReadStream(file),
      new Blob([bytes]).stream(),
      [bytes],
      async () => Readable.from(bytes),
    ];
    for (const input of sources)
      assert.equal(
        await worker.send('hash', [], { input }),
        createHash('sha256').update(bytes).digest('hex'),
      );
    const values = Array.from({ length: 500 }, (_, at) => (at % 2 ? { at } : undefined));
    assert.deepEqual(await toArray(worker.proxy({ input: values }).pipe()), values);
    assert.deepEqual(await worker.send('collect', [], { input: [] }), []);
  });
}

test('the source runs ahead by a window only, and is closed when the call is aborted', async (t) => {
  for (const [bytes, most] of [
    [1, 33],
    [256 << 10, 5],
  ]) {
    const { expose, reached, open } = gates();
    const worker = (await plainWorker(t, { expose })).ref();
    const [source, controller] = [endless(bytes), new AbortController()];
    const call = failureOf(
      worker.send('takeOne', [], { input: source.input, signal: controller.signal }),
    );
    await reached('took one');
    await until(() => source.taken >= most - 1);
    await worker.send('add', [1, 1]);
    assert.ok(source.taken <= most, String(source.taken));
    controller.abort();
    await call;
    open('took one');
    // The handler must not take the cut for the end of its input.
    await reached('AbortError');
    await until(() => source.closed);
  }
});

test('the source is closed however the call ends', async (t) => {
  const worker = await plainWorker(t);
  const ends = [
    (input) => worker.send('add', [1, 1], { input }),
    (input) => (input.write('a'), worker.send('collect', [{ stopsAfter: 1 }], { input })),
    (input) => failureOf(worker.send('collect', [], { input, timeout: 20 })),
    (input) => failureOf(worker.send('collect', [{ diesAfter: 0 }], { input })),
    (input) => failureOf(worker.send('collect', [], { input, unknown: 1 })),
    (input) => worker.stream('pipe', [], { input }).return(),
    (input) => Promise.all([failureOf(worker.send('collect', [], { input })), worker.close()]),
    (input) => failureOf(worker.send('collect', [], { input })),
  ];
  for (const end of ends) {
    const input = new PassThrough();
    await end(input);
    assert.ok(input.destroyed, String(end));
  }
});

test('what goes wrong in the source is thrown in the handler', async (t) => {
  const worker = await plainWorker(t);
  const collect = (input) => worker.send('collect', [], { input });
  async function* failing() {
    yield 1;
    throw new RangeError('broken');
  }
  await assert.rejects(collect(failing()), { name: 'RangeError', message: 'broken' });
  await assert.rejects(collect(fs.createReadStream(scratch(t).path('absent'))), { code: 'ENOENT' });
  await assert.rejects(
    collect([() => {}]),
    /input chunk of 'collect' cannot be sent: chunk is a function/,
  );
  const [once, always] = [Readable.from([1]), [1]];
  for (const input of [once, always, always]) assert.deepEqual(await collect(input), [1]);
  await assert.rejects(collect(once), /given to another call.*a function that makes a new/);
  await assert.rejects(
    collect(() => once),
    /given to another call/,
  );
  await assert.rejects(
    collect(() => 5),
    /result of send options\.input must be an iterable/,
  );
  await assert.rejects(collect(Buffer.from('a')), /for one chunk, put it in an array/);
});

test('a crash is retried unless a chunk of a single source was taken', async (t) => {
  const worker = await plainWorker(t, { unexpectedShutdown: RETRY });
  const collect = (diesAfter, input) => worker.send('collect', [{ diesAfter }], { input });
  assert.deepEqual(await collect(0, Readable.from([1, 2, 3])), [1, 2, 3]);
  const made = [];
  const make = () => made[made.push(Readable.from(Array(100).keys())) - 1];
  assert.deepEqual(await collect(2, make), [...Array(100).keys()]);
  assert.deepEqual(
    made.map(({ destroyed }) => destroyed),
    [true, true],
  );
  const error = await failureOf(collect(2, Readable.from([1, 2, 3])));
  assert.equal(error.attempts, 1);
  assert.match(
    error.message,
    /not retried, because part of its input had been read.*as a function/,
  );
});

test('a stream in a payload, and one input for many calls, are refused with what to use', async (t) => {
  const pool = await plainPool(t);
  for (const stream of [new PassThrough(), new ReadableStream(), endless(1).input])
    await assert.rejects(
      pool.send('add', [stream]),
      /payload\[0\] is .*option 'input'.*stream\(\)/,
    );
  await assert.rejects(pool.broadcast('collect', [], { input: [1] }), /'input' as a function/);
  assert.throws(() => pool.map('collect', [[]], { input: [1] }), /'input' as a function/);
  assert.deepEqual(await pool.broadcast('collect', [], { input: () => [1] }), [[1], [1]]);
});

test('a request keeps its connection, however much of it the handler reads', async (t) => {
  const worker = await plainWorker(t);
  const calls = [['hash'], ['add', [1, 1]], ['collect', [{ stopsAfter: 1 }]], ['hash']];
  const server = createServer(async (input, response) => {
    const [type, args] = calls[input.url.slice(1)];
    await worker.send(type, args, { input });
    response.end(String(input.socket.remotePort));
  });
  await nextEventOf(server.listen(0, '127.0.0.1'), 'listening');
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  t.after(() => (agent.destroy(), server.close()));
  const ports = new Set();
  for (const index of calls.keys()) {
    const sent = request({
      agent,
      host: '127.0.0.1',
      port: server.address().port,
      method: 'POST',
      path: `/${index}`,
    });
    const [response] = await nextEventOf(sent.end(Buffer.alloc(4 << 20)), 'response');
    ports.add(await text(response));
  }
  assert.equal(ports.size, 1);
});

test("a proxy's stream that fails as an input fails that call alone", async (t) => {
  const [first, second] = [await plainWorker(t), await plainWorker(t)];
  await first.close();
  await assert.rejects(second.send('collect', [], { input: first.proxy().count(3) }), /not active/);
});

test('a stream that a handler leaves half read neither ends the worker nor looks complete', async (t) => {
  const worker = await plainWorker(t, { module: fixture('partial-readers.mjs') });
  for (const kind of await worker.send('kinds')) {
    const input = new PassThrough();
    input.write('first\nsecond\n');
    assert.equal(await worker.send('firstLine', [kind], { input }), 'first', kind);
    assert.equal(await worker.send('ends'), 0, kind);
  }
  assert.equal(worker.snapshot().totals.crashes, 0);
});

test('leaving a stream whose generator reads its input by lines does not end the worker', async (t) => {
  const worker = await plainWorker(t, { module: fixture('partial-readers.mjs'), maxInFlight: 1 });
  const input = new PassThrough();
  // More lines than the stream's window, so the generator is left at a `yield`.
  input.write('line\n'.repeat(100));
  for await (const line of worker.stream('lines', [], { input })) if (line === 'line') break;
  assert.equal(await worker.send('ends'), 0);
  assert.equal(worker.snapshot().totals.crashes, 0);
});
