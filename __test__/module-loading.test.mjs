// How a `module` is found and loaded, and which function each name stands for.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';

import { runHost, scratch } from './support/index.mjs';
import { plainWorker } from './support/plain.mjs';

const COUNTER = 'class { #one = 1; a() { return this.#one; } }';

test('defaults, promises and mixed modules serve the function that an importer would call', async (t) => {
  const { write } = scratch(t);
  write('inner.cjs', 'module.exports = { one: 1, a() { return this.one; }, b: () => 0 }');
  const wrapper = 'export { default } from "./inner.cjs"; export const b = () => 1';
  const forms = [
    ['mjs', `export default new (class extends (${COUNTER}) {})()`, 'a'],
    ['mjs', `export default Promise.resolve(new (${COUNTER})())`, 'a'],
    ['mjs', 'export default Object.assign(() => 1, { default: () => 0 })', 'default'],
    ['mjs', 'export default { serverOptions: 5 }; export const a = () => 1', 'a'],
    ['mjs', wrapper, 'a', 'b'],
    ['cjs', 'module.exports = new Promise((r) => setTimeout(r, 1, () => 1))', 'default'],
    ['cjs', 'module.exports = Object.assign(() => 0, { default: () => 1 })', 'default'],
    ['cjs', `exports.__esModule = true; exports.default = new (${COUNTER})()`, 'a'],
    ['cjs', 'exports.a = function () { return Number(this === exports); }', 'a'],
    ['cjs', 'module.exports = new (class { then() {} a() { return 1; } })()', 'a'],
  ];
  for (const [index, [extension, code, ...names]] of forms.entries()) {
    const worker = await plainWorker(t, { module: write(`${index}.${extension}`, code) });
    for (const name of names) assert.equal(await worker.send(name), 1, code);
  }
});

test('a default export does not disturb the named functions beside it', async (t) => {
  const { write } = scratch(t);
  const named = 'export let one = 1; export function a() { return this.one; }';
  const defaults = [
    'new Proxy({}, { get() { throw new Error("unknown name"); } })',
    'new Proxy({}, { get: () => () => {} })',
    '{ serverOptions: { port: 80 }, listen() {} }',
    'new (class { get connection() { return one++; } })()',
    'new Proxy([], { ownKeys: () => (one++, ["length"]) })',
    '{ a }',
  ];
  for (const [index, code] of defaults.entries()) {
    const module = write(`${index}.mjs`, `${named}; export default ${code}`);
    assert.equal(await (await plainWorker(t, { module })).send('a'), 1, code);
  }
});

test("a default object that holds all the functions may hold the server's options", async (t) => {
  const code = 'export default { a: () => 0, serverOptions: { wrap: () => 1 } }';
  const worker = await plainWorker(t, { module: scratch(t).write('jobs.mjs', code) });
  assert.equal(await worker.send('a'), 1);
});

/** Prints what `name()` returns in each module that the environment lists. */
async function printNames({ createWorker }) {
  for (const module of process.env.MODULES.split(' ')) {
    const worker = await createWorker({ module });
    console.log(await worker.proxy().name());
    await worker.close();
  }
}

test('a path is found as require finds it', async (t) => {
  const { dir, path, write } = scratch(t);
  fs.mkdirSync(path('folder'));
  for (const file of ['file.js', 'folder/index.js', 'odd.job'])
    write(file, `exports.name = () => '${file}'`);
  const env = { MODULES: './file ./folder ./odd.job folder/index' };
  const { stdout, stderr } = await runHost(t, printNames, { cwd: dir, env }).ended;
  assert.equal(stdout, 'file.js\nfolder/index.js\nodd.job\nfolder/index.js\n', stderr);
});

test('a hook on require compiles a module, unless that is declared to be ESM', async (t) => {
  const { dir, write } = scratch(t);
  const hook = write(
    'hook.cjs',
    `const { readFileSync } = require('node:fs');
    require.extensions['.ts'] = require.extensions['.js'] = (module, file) =>
      module._compile(readFileSync(file, 'utf8').replace(/^export const name.*/, 'exports.name = () => "hooked"'), file);`,
  );
  for (const file of ['a.ts', 'b.js', 'c.mjs']) write(file, 'export const name = () => "plain"');
  const env = { MODULES: './a.ts ./b.js ./c.mjs', NODE_OPTIONS: `-r ${JSON.stringify(hook)}` };
  const { stdout, stderr } = await runHost(t, printNames, { cwd: dir, env }).ended;
  assert.equal(stdout, 'hooked\nhooked\nplain\n', stderr);
});
