// Plain modules and `proxy()`.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { gunzipSync } from 'node:zlib';

import { createWorker, getContext, isWorker } from 'sturdy-workers';

import * as plain from './fixtures/plain.mjs';
import { DRIVERS, failureOf, fixture, runHost, scratch, startWorker } from './support/index.mjs';
import { PLAIN, plainPool, plainRuntime, plainWorker, toArray } from './support/plain.mjs';

for (const driver of DRIVERS) {
  test(`each exported function is a message type, ${driver} driver`, async (t) => {
    const pool = await plainPool(t, { driver });
    const api = pool.proxy();
    assert.equal(pool.name, 'plain.mjs');
    assert.deepEqual([await api.add(1, 2), await pool.send('add', [3, 4])], [3, 7]);
    assert.deepEqual(
      [await api.default(1, undefined), await pool.send('default')],
      [[1, undefined], []],
    );
    const facts = await pool.broadcast('facts');
    assert.deepEqual(
      facts.map((it) => [it.isWorker, it.index]),
      [
        [true, 0],
        [true, 1],
      ],
    );
    await assert.rejects(pool.send('notAFunction'), /Unknown message type 'notAFunction'/);
    await assert.rejects(pool.send('add', 1), /must be the list of its arguments.*proxy/);
    await assert.rejects(api.lateContext(), /before its first await/);
  });

  test(`a proxy's function streams if its handler does, ${driver} driver`, async (t) => {
    const api = (await plainWorker(t, { driver, consumerTimeoutMs: 60_000 })).proxy();
    assert.deepEqual(await toArray(api.count(40)), [...Array(40).keys()]);
    assert.deepEqual(await toArray(api.count(0)), []);
    assert.deepEqual(await toArray(await api.count(2)), [0, 1]);
    assert.equal(Buffer.concat(await toArray(api.readable())).toString(), 'bytes');
    await assert.rejects(toArray(api.count(1, 'wrong')), { name: 'RangeError', message: 'wrong' });
    await assert.rejects(toArray(api.add(1, 2)), /does not stream; await its result/);
  });
}

test('leaving a proxy stream frees its worker, before the first item or after', async (t) => {
  const api = (await plainPool(t, { size: 1 })).proxy();
  for (const taken of [0, 1]) {
    const items = api.count(Infinity);
    if (taken) assert.deepEqual(await items.next(), { done: false, value: 0 });
    assert.deepEqual(await items.return('left'), { done: true, value: 'left' });
    assert.equal((await items.next()).done, true);
    assert.equal(await api.add(1, 1), 2);
  }
});

test('consumerTimeoutMs ends an unread proxy stream, and no plain call', async (t) => {
  const pool = await plainPool(t, { size: 1, consumerTimeoutMs: 20 });
  const unread = await pool.proxy().count(Infinity);
  const error = await failureOf(pool.proxy({ timeout: 200 }).idle());
  assert.match(error.message, /'idle' timed out after 200 ms/);
  await assert.rejects(toArray(unread), /consumerTimeoutMs/);
});

test('a proxy takes options, a key or the one payload of a script, and is no thenable', async (t) => {
  const runtime = plainRuntime(t, { unexpectedShutdown: { meta: { strategy: 'retry' } } });
  const api = await runtime.proxy('a', { meta: 'given' });
  assert.equal(await api.meta(1), 'given');
  assert.equal((await api.facts()).pid, runtime.pid('a'));
  assert.deepEqual(
    [api.add === api.add, JSON.stringify(api), `${api}`],
    [true, '{}', '[object Proxy]'],
  );
  await assert.rejects(
    runtime.proxy('a', { timeout: -1 }).add(),
    /timeout must be a number above 0/,
  );
  assert.deepEqual(await (await startWorker(t)).proxy().echo([1], 'ignored'), [1]);
});

test("a spare that takes over has its slot's index", async (t) => {
  const pool = await plainPool(t, { standby: 1 });
  for (const affinity of [0, 1, 2, 3]) await failureOf(pool.send('meta', [1], { affinity }));
  assert.deepEqual(
    (await pool.broadcast('facts')).map(({ index }) => index),
    [0, 1],
  );
});

test('a module can be imported where there is no worker', async () => {
  assert.deepEqual([isWorker, plain.add(1, 2)], [false, 3]);
  assert.throws(getContext, /only in a worker/);
  await assert.rejects(plain.ask('echo'), /getHost\(\)\.echo\(\) works only in a worker/);
});

test('every form of CommonJS export is served, and its main guard stays shut', async (t) => {
  const { write } = scratch(t);
  const forms = {
    'exports[["a"][0]] = () => 1; if (require.main === module) process.exit(9)': 'a',
    'module.exports = () => 1': 'default',
    'module.exports = class { static a() { return 1; } }': 'a',
    'module.exports = Object.assign(() => 0, { a: () => 1 })': 'a',
    'module.exports = new (class { #one = 1; a() { return this.#one; } })()': 'a',
    'exports.__esModule = true; exports.default = () => 1': 'default',
  };
  for (const [index, [code, name]] of Object.entries(forms).entries()) {
    const worker = await plainWorker(t, { module: write(`${index}.cjs`, code) });
    assert.equal(await worker.send(name), 1, code);
  }
});

test('a package is found from the working directory, by either condition', async (t) => {
  const { dir, path, write } = scratch(t);
  const packages = {
    import: 'export const name = () => "import"',
    require: 'exports.name = () => "require"',
  };
  for (const [condition, code] of Object.entries(packages)) {
    const file = condition === 'import' ? './main.mjs' : './main.cjs';
    fs.mkdirSync(path(`node_modules/${condition}.js`), { recursive: true });
    write(
      `node_modules/${condition}.js/package.json`,
      JSON.stringify({ exports: { [condition]: file } }),
    );
    write(`node_modules/${condition}.js/${file}`, code);
  }
  write('near.mjs', 'export const name = () => "file"');
  const main = async ({ createWorker }) => {
    for (const module of ['import.js', 'require.js', 'near.mjs']) {
      const worker = await createWorker({ module });
      console.log(await worker.proxy().name());
      await worker.close();
    }
  };
  const { stdout, stderr } = await runHost(t, main, { cwd: dir }).ended;
  assert.equal(stdout, 'import\nrequire\nfile\n', stderr);
  const zlib = (await plainWorker(t, { module: 'node:zlib' })).proxy();
  assert.equal(gunzipSync(await zlib.gzipSync('text')).toString(), 'text');
});

test('a module that cannot be served is named with the cause', async (t) => {
  const { path, write } = scratch(t);
  for (const [options, message] of [
    [{ module: path('absent.mjs') }, /no such file: .*absent\.mjs/],
    [{ module: 'absent.js' }, /neither a file in .* nor in a package/],
    [{ module: write('then.mjs', 'export function then() {}') }, /a function named 'then'/],
    [{ module: 'absent-package' }, /Cannot find package 'absent-package'/],
    [{ module: write('none.mjs', 'export default { a: 1 }') }, /exports no function/],
    [{ module: write('never.mjs', 'export default new Promise(() => {})') }, /never settles/],
    [{ module: write('rejects.cjs', 'module.exports = Promise.reject(Error("no"))') }, /Error: no/],
    [
      { module: write('throws.mjs', 'throw new Error("broken")') },
      /threw while loading: Error: broken/,
    ],
    [{ module: fixture('worker.mjs') }, /must be given as 'script'/],
    [{ script: PLAIN.module }, /both script and module/],
  ])
    await assert.rejects(createWorker({ ...PLAIN, stdio: 'ignore', ...options }), message);
});
