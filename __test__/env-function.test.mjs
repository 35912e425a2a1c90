// `env` as a function, which gives each worker or key its own variables.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { application } from './support/app.mjs';
import {
  AT_ONCE,
  DRIVERS,
  events,
  packageRoot,
  startPool,
  startRuntime,
  startWorker,
} from './support/index.mjs';

const READ = '() => process.env.OWN';

for (const driver of DRIVERS) {
  test(`each index keeps its variables through every replacement, ${driver} driver`, async (t) => {
    const asked = [];
    const env = (about) => (asked.push(about), { OWN: about.workerIndex });
    const pool = await startPool(t, { driver, size: 2, env, restart: AT_ONCE });
    const crash = async () => {
      const back = events(pool, 'ready', 2);
      await assert.rejects(pool.broadcast('die'));
      await back;
    };
    for (const replace of [() => {}, () => pool.reload(), () => pool.restart(1), crash]) {
      await replace();
      assert.deepEqual(await pool.broadcast('run', READ), ['0', '1']);
    }
    assert.deepEqual(asked, [{ workerIndex: 0 }, { workerIndex: 1 }]);
  });

  test(`a key has its own variables and flags, also in its spare, ${driver} driver`, async (t) => {
    const env = ({ key }) => ({ OWN: key, NODE_OPTIONS: key === 'a' ? '--no-deprecation' : '' });
    const runtime = startRuntime(t, { driver, env, argsForKey: undefined, standby: 1 });
    const read = (key) =>
      runtime.send(key, 'run', '() => [process.env.OWN, process.noDeprecation === true]');
    await assert.rejects(runtime.send('a', 'die'));
    assert.deepEqual(await read('a'), ['a', true]);
    assert.deepEqual(await read('b'), ['b', false]);
    assert.deepEqual(await runtime.send('b', 'argv'), []);
  });
}

test('a single worker is told neither an index nor a key', async (t) => {
  const env = (about) => ({ OWN: JSON.stringify(about) });
  assert.equal(await (await startWorker(t, { env, standby: 1 })).send('run', READ), '{}');
});

test('a pool refuses spares, an error and a bad value, and names the cause', async (t) => {
  const refuses = (env, expected, more) =>
    assert.rejects(startPool(t, { size: { min: 1, max: 2 }, env, ...more }), expected);
  await refuses(() => ({}), /TypeError: .*options\.standby.*options\.env/, { standby: 1 });
  await refuses(() => JSON.parse('{'), SyntaxError);
  await refuses(() => {}, /TypeError: options\.env\(.*\) must be an object, but is undefined/);
  await refuses(
    () => new Map([['OWN', 'a']]),
    /TypeError: options\.env\(.*\) must be a plain object/,
  );
  await refuses(async () => JSON.parse('{'), /TypeError: options\.env\(.*\) returned a promise/);
  await refuses(
    ({ workerIndex }) => ({ OWN: workerIndex === 1 ? [] : 'fine' }),
    /TypeError: options\.env\({"workerIndex":1}\)\.OWN must be a string/,
  );
});

test('a key whose variables are bad fails alone, and evicts nobody', async (t) => {
  const runtime = startRuntime(t, {
    maxWorkers: 1,
    argsForKey: undefined,
    env: ({ key }) => ({ OWN: key }),
  });
  const pid = await runtime.send('a', 'pid');
  await assert.rejects(runtime.send('\0', 'pid'), /options\.env\({"key":"\\u0000"}\)\.OWN.*NUL/);
  assert.deepEqual(runtime.keys(), ['a']);
  assert.equal(await runtime.send('a', 'pid'), pid);
});

test("a late key starts from the host's directory and variables as they were", async (t) => {
  const main = async (_, library) => {
    process.env.OWN = 'before';
    const runtime = require(library).createRuntime({ script: 'worker.cjs', env: () => ({}) });
    process.env.OWN = 'after';
    process.chdir('..');
    return runtime.send('a', 'run', '[process.env.OWN, process.cwd()]');
  };
  const { host, dir } = application(t);
  assert.deepEqual(await host(main, { input: packageRoot }), ['before', dir]);
});
