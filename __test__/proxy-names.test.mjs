// Which functions a proxy has, and how it looks to code that inspects or replaces them.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { LIBRARY } from './support/app.mjs';
import {
  DRIVERS,
  runHost,
  scratch,
  startPool,
  startRuntime,
  startWorker,
  until,
} from './support/index.mjs';

const MODULE = 'exports.add = (a, b) => a + b; exports.then = undefined; exports.pi = 3;';
const moduleWith = (t, code = MODULE) => ({
  script: undefined,
  module: scratch(t).write('jobs.cjs', code),
});
const scriptWith = (t, args) => ({
  script: scratch(t).write('worker.cjs', `${LIBRARY}.startWorkerServer(${args})`),
});

for (const driver of DRIVERS) {
  test(`a proxy has the served functions and no others, ${driver} driver`, async (t) => {
    const api = (await startPool(t, { ...moduleWith(t), driver, size: 1 })).proxy();
    assert.deepEqual(Object.keys(api), ['add']);
    assert.deepEqual(['add' in api, 'onModuleInit' in api], [true, false]);
    assert.deepEqual([api.onModuleInit, api.pi], [undefined, undefined]);
    assert.equal(api.constructor, Object);
    assert.equal(await { ...api }.add(1, 2), 3);
  });
}

test("a proxy lists an instance's methods, and a handler named like one of Object's", async (t) => {
  const handlers = 'new (class { valueOf = () => "own"; method() { return "inherited"; } })()';
  const api = (await startWorker(t, scriptWith(t, handlers))).proxy();
  assert.deepEqual(Object.keys(api), ['valueOf', 'method']);
  assert.deepEqual([await api.valueOf(), await api.method()], ['own', 'inherited']);
});

test('a proxy follows a reload, but that of a lease keeps its process', async (t) => {
  const { write } = scratch(t);
  const module = write('jobs.cjs', 'exports.before = () => 1');
  const worker = await startWorker(t, { script: undefined, module, standby: 1 });
  const api = worker.proxy();
  const lease = await worker.acquire();
  write('jobs.cjs', 'exports.after = () => 2');
  await worker.reload();
  assert.deepEqual([Object.keys(api), api.before, await api.after()], [['after'], undefined, 2]);
  assert.deepEqual(Object.keys(lease.proxy()), ['before']);
});

test('a proxy reaches the new functions of a pool that was reloaded while empty', async (t) => {
  const { write } = scratch(t);
  const module = write('jobs.cjs', 'exports.before = () => 1');
  const size = { min: 0, max: 1 };
  const pool = await startPool(t, { script: undefined, module, size, idleTimeoutMs: 20 });
  const api = pool.proxy();
  await until(() => pool.snapshot().workers.length === 0);
  write('jobs.cjs', 'exports.after = () => 2');
  await pool.reload();
  assert.deepEqual([await api.after(), Object.keys(api), api.before], [2, ['after'], undefined]);
});

test("a proxy's function can be mocked, restored and assigned, in that proxy alone", async (t) => {
  const worker = await startWorker(t, moduleWith(t));
  const api = worker.proxy();
  const { mock } = t.mock.method(api, 'add', () => 'mocked');
  assert.deepEqual([api.add(), await worker.proxy().add(1, 2)], ['mocked', 3]);
  mock.restore();
  assert.equal(await api.add(1, 2), 3);

  const other = worker.proxy();
  other.add = () => 'assigned';
  assert.deepEqual([other.add(), Object.keys(other)], ['assigned', ['add']]);
  delete other.add;
  assert.equal(await other.add(1, 2), 3);
});

test('a frozen proxy keeps its functions', async (t) => {
  const api = Object.freeze((await startWorker(t, moduleWith(t))).proxy());
  assert.deepEqual([Object.keys(api), await api.add(1, 2)], [['add'], 3]);
});

test('where other names may be valid, a proxy answers to them and lists those it knows', async (t) => {
  const rename = (message) => ({ ...message, type: 'real' });
  const handlers = '{ real: () => "called" }';
  const workers = [
    await startWorker(t, { ...scriptWith(t, handlers), middleware: [rename] }),
    await startWorker(t, scriptWith(t, `${handlers}, { middleware: [${rename}] }`)),
    await startWorker(t, scriptWith(t, `new Proxy(${handlers}, { get: (it) => it.real })`)),
  ];
  for (const worker of workers) {
    const api = worker.proxy();
    assert.deepEqual([await api.other(), Object.keys(api)], ['called', ['real']]);
    assert.equal(api.hasOwnProperty, Object.prototype.hasOwnProperty);
  }
});

test("a runtime's proxy lists a key's names once its worker has started", async (t) => {
  const api = startRuntime(t, moduleWith(t)).proxy('key');
  assert.deepEqual(Object.keys(api), []);
  assert.equal(await api.add(1, 2), 3);
  assert.deepEqual(Object.keys(api), ['add']);
  await assert.rejects(api.other(), /Unknown message type 'other'/);
});

test("a generator's first call may fail before it is iterated", async (t) => {
  const main = async ({ createWorker }, script, module) => {
    for (const where of [{ script }, { module }]) {
      const worker = await createWorker(where);
      const items = worker.proxy({ signal: AbortSignal.abort(new Error('early')) }).count();
      await worker.close();
      await items.next().catch((error) => console.log(error.message));
    }
  };
  const { ended } = runHost(t, main, {
    input: moduleWith(t, 'exports.count = function* () {}').module,
  });
  assert.deepEqual(await ended, { code: 0, signal: null, stdout: 'early\nearly\n', stderr: '' });
});
