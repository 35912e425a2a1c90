// `expose` and `getHost()`.

import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { test } from 'node:test';

import { createWorker, JsonSerializer } from 'sturdy-workers';

import {
  DRIVERS,
  failureOf,
  needsSignals,
  nextEvent,
  packageRoot,
  runHost,
  scratch,
  until,
} from './support/index.mjs';
import { gates, PLAIN, plainPool, plainRuntime, plainWorker } from './support/plain.mjs';

for (const driver of DRIVERS) {
  test(`a worker calls its host while loading, handling and ending, ${driver} driver`, async (t) => {
    const heard = [];
    const expose = { echo: async (value) => (heard.push(value), value) };
    const workerData = { asksAtLoad: true, asksAtEnd: true };
    const pool = await plainPool(t, { driver, size: 1, maxQueue: 0, expose, workerData });
    const value = new Map([[1n, Buffer.alloc(100_000, 7)]]);
    assert.equal((await pool.send('facts')).loaded, 'loading');
    assert.deepEqual(await pool.proxy().ask('echo', value), value);
    await pool.close();
    assert.deepEqual(heard, ['loading', value, 'close']);
  });
}

test('errors and refusals reach the worker, and only own keys can be called', async (t) => {
  const own = {
    fail() {
      throw Object.assign(new RangeError(`no ${Object.keys(this)}`), { code: 'E_NO' });
    },
    unsendable: () => ({ save() {} }),
  };
  const expose = Object.assign(Object.create({ inherited: () => 1 }), own);
  const { ask } = (await plainWorker(t, { expose })).proxy();
  await assert.rejects(ask('fail'), {
    name: 'RangeError',
    code: 'E_NO',
    message: 'no fail,unsendable',
  });
  await assert.rejects(ask('unsendable'), /result\.save is a function/);
  for (const name of ['inherited', 'constructor', '__proto__', 'toString'])
    await assert.rejects(ask(name), /The host exposes no function .*It exposes: fail, unsendable/);
  await assert.rejects((await plainWorker(t)).proxy().ask('any'), /the option 'expose'/);
});

test('a bad expose is refused', async () => {
  for (const [expose, message] of [
    [{ size: 1 }, /options\.expose\.size must be a function/],
    [async () => ({}), /not a promise/],
    [() => assert.fail('its own'), /its own/],
  ])
    await assert.rejects(createWorker({ ...PLAIN, expose }), message);
});

test('each key has its own functions', async (t) => {
  const runtime = plainRuntime(t, { expose: ({ key }) => ({ [key]: () => `for ${key}` }) });
  assert.equal(await runtime.proxy('a').ask('a'), 'for a');
  await assert.rejects(runtime.proxy('b').ask('a'), /It exposes: b$/);
});

test('unanswered calls are bounded, and the rest follow in order', async (t) => {
  const held = [];
  const expose = { hold: (at) => new Promise((resolve) => held.push(() => resolve(at))) };
  const api = (await plainWorker(t, { expose })).proxy();
  const all = api.askMany(2500);
  for (const expected of [1000, 1000, 500]) {
    await until(() => held.length >= expected);
    // Its reply comes after all that the worker has sent.
    await api.add(1, 1);
    assert.equal(held.length, expected);
    for (const answer of held.splice(0)) answer();
  }
  assert.deepEqual(await all, [...Array(2500).keys()]);
});

test("a dead worker's call runs once, and its answer reaches no other", async (t) => {
  const held = [];
  const expose = { hold: (name) => new Promise((resolve) => held.push(() => resolve(name))) };
  const api = (await plainWorker(t, { expose })).proxy();
  await failureOf(api.askAndDie());
  const next = api.ask('hold', 'next');
  await until(() => held.length === 2);
  for (const answer of held) answer();
  assert.equal(await next, 'next');
});

test('a serializer applies to host calls too', async (t) => {
  const module = scratch(t).write(
    'json.cjs',
    `const { getHost, JsonSerializer } = require(${JSON.stringify(packageRoot)});
    exports.serverOptions = { serializer: new JsonSerializer() };
    exports.ask = async () => typeof (await getHost().kind(new Date())).date;`,
  );
  const kinds = [];
  const expose = { kind: (value) => (kinds.push(typeof value), { date: new Date() }) };
  const worker = await plainWorker(t, { module, expose, serializer: new JsonSerializer() });
  assert.deepEqual([await worker.send('ask', []), kinds], ['string', ['string']]);
});

test("the host's death rejects what it had not answered", needsSignals, async (t) => {
  const { write, log, path } = scratch(t);
  const module = write(
    'orphan.cjs',
    `const host = require(${JSON.stringify(packageRoot)}).getHost();
    const note = ({ code }) => require('fs').appendFileSync(${JSON.stringify(path('log'))}, code + '\\n');
    exports.ask = () => host.die().catch(note);
    exports.serverOptions = { onShutdown: () => host.die().catch(note) };`,
  );
  const main = async ({ createWorker }, _, module) => {
    const die = () => process.kill(process.pid, 'SIGKILL');
    await (await createWorker({ module, expose: { die } })).send('ask');
  };
  await runHost(t, main, { input: module }).ended;
  assert.deepEqual(log(), ['ERR_WORKER_CLOSED', 'ERR_WORKER_CLOSED']);
});

test('each host call has an async context of its own', async (t) => {
  const storage = new AsyncLocalStorage();
  const swap = (value) => [storage.getStore(), storage.enterWith(value)][0];
  const worker = await storage.run('at creation', () => plainWorker(t, { expose: { swap } }));
  for (const value of ['a', 'b'])
    assert.equal(await worker.proxy().ask('swap', value), 'at creation');
});

/** Asks for 100 answers of 1 MiB, with progress halfway, and reads none until the file `go` exists. */
function askThenBlock({ write, path }) {
  return write(
    'asks.cjs',
    `const { getContext, getHost } = require(${JSON.stringify(packageRoot)});
    const host = getHost(), fs = require('fs');
    exports.ask = async () => {
      const answers = Array.from({ length: 100 }, (_, at) => {
        if (at === 50) getContext().progress('halfway');
        return host.large(at);
      });
      fs.writeFileSync(${JSON.stringify(path('log'))}, 'asked');
      while (!fs.existsSync(${JSON.stringify(path('go'))}));
      return (await Promise.all(answers)).map(({ at }) => at);
    };
    exports.small = () => host.small();`,
  );
}

for (const [kind, wrap] of [
  ['synchronous', (value) => value],
  ['asynchronous', async (value) => value],
]) {
  test(`a blocked worker is sent only 16 MiB of ${kind} answers, and holds up no other`, async (t) => {
    const files = scratch(t);
    const megabyte = Buffer.alloc(1 << 20);
    let copied = 0;
    const large = (at) =>
      wrap({
        at,
        get bytes() {
          copied++;
          return megabyte;
        },
      });
    const pool = await plainPool(t, {
      module: askThenBlock(files),
      expose: { large, small: () => 'small' },
    });
    const all = pool.send('ask', []);
    await until(() => files.log().length > 0 && copied >= 16);
    assert.equal(await pool.send('small', []), 'small');
    assert.equal(copied, 16);
    files.write('go');
    assert.deepEqual(await all, [...Array(100).keys()]);
  });
}

test('calls that waited for a blocked worker still run after its death', async (t) => {
  const files = scratch(t);
  const ran = [];
  const large = (at) => (ran.push(at), Buffer.alloc(1 << 20));
  const worker = await plainWorker(t, { module: askThenBlock(files), expose: { large } });
  const failed = failureOf(worker.send('ask', []));
  await until(() => files.log().length > 0 && ran.length >= 16);
  process.kill(worker.pid, 'SIGKILL');
  await failed;
  assert.deepEqual(ran, [...Array(100).keys()]);
});

test("calls that the host reads after their worker's death stay behind those that waited", async (t) => {
  const files = scratch(t);
  const ran = [];
  const large = (at) => (ran.push(at), Buffer.alloc(1 << 20));
  const worker = await plainWorker(t, { module: askThenBlock(files), expose: { large } });
  // This blocks the host between two of the calls, until the core has seen the death.
  const onProgress = () => {
    while (files.log().length === 0);
    process.kill(worker.pid, 'SIGKILL');
    while (worker.snapshot().totals.crashes === 0);
  };
  await failureOf(worker.send('ask', [], { onProgress }));
  assert.deepEqual(ran, [...Array(100).keys()]);
});

for (const [through, outer] of [
  ['an exposed function', (worker) => worker.send('ask', ['inner'])],
  [
    'its input',
    async (worker, inner) => {
      async function* input() {
        yield await inner();
      }
      return (await worker.send('collect', [], { input }))[0];
    },
  ],
]) {
  test(`a last retry that waits for another through ${through} gets its answer`, async (t) => {
    const { expose, reached, open } = gates();
    let shared;
    const inner = () => (shared ??= worker.send('gated', ['value']));
    const worker = await plainWorker(t, {
      expose: { ...expose, inner },
      unexpectedShutdown: { strategy: 'retry' },
      timeout: 30_000,
    });
    const result = outer(worker, inner);
    await reached('value');
    const crashed = nextEvent(worker, 'crash');
    process.kill(worker.pid, 'SIGKILL');
    await crashed;
    open('value');
    assert.equal(await result, 'value');
  });
}
