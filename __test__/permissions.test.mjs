// Under Node's permission model a worker has no right that its host lacks.

import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, test } from 'node:test';

import { application } from './support/app.mjs';
import { DRIVERS, projectRoot, startWorker } from './support/index.mjs';

const SWITCH = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';
const READS = [SWITCH, '--allow-fs-read=*', '--allow-addons'];
const DENIED = 'ERR_ACCESS_DENIED';

/** For each set of options: how writing into `open/` and beside it goes, or why no worker started. */
async function tryWriting(start, optionSets) {
  const code = `['open/file', 'file'].map((name) => {
    try { require('fs').writeFileSync(require('path').join(__dirname, name), ''); return 'written'; }
    catch (error) { return error.code; }
  })`;
  const outcomes = [];
  for (const options of optionSets) {
    const outcome = start(options).then((worker) => worker.send('run', code));
    outcomes.push(await outcome.catch((error) => error.message));
  }
  return outcomes;
}

for (const driver of DRIVERS) {
  const toStart = driver === 'thread' ? '--allow-worker' : '--allow-child-process';
  const rights = [...READS, toStart, '--allow-fs-write=./open'];

  describe(`permissions, ${driver} driver`, () => {
    test("a worker has its host's rights, whatever its other options", async (t) => {
      const { host } = application(t, { 'open/file': '' });
      const input = [
        {},
        { execArgv: [], env: { NODE_OPTIONS: '' } },
        { execArgv: [`--no-${SWITCH.slice(2)}`] },
        driver === 'process' ? { cwd: 'open' } : {},
      ];
      const expected = input.map(() => ['written', DENIED]);
      assert.deepEqual(await host(tryWriting, { driver, flags: rights, input }), expected);
      const env = { NODE_OPTIONS: rights.join(' ') };
      assert.deepEqual(await host(tryWriting, { driver, env, input: [input[1]] }), [expected[1]]);
    });

    test('it may have fewer, and asking for more is refused', async (t) => {
      const { host } = application(t, { 'open/file': '' });
      const more = ['--allow-fs-write=*', '--allow-fs-write=.', '--allow-wasi', '--env-file=.env'];
      const input = [
        { execArgv: READS },
        { env: { NODE_OPTIONS: more[0] } },
        ...more.map((flag) => ({ execArgv: [...READS, flag] })),
      ];
      const [fewer, ...refusals] = await host(tryWriting, { driver, flags: rights, input });
      assert.deepEqual(fewer, [DENIED, DENIED]);
      for (const [index, flag] of [more[0], ...more].entries())
        assert.match(refusals[index], new RegExp(`could not start: .*${flag.split('=')[0]}`));
    });

    test('a host needs no more than to read its files and this package', async (t) => {
      const { host, dir } = application(t, { 'open/file': '' });
      const reads = [dir, projectRoot].map((path) => `--allow-fs-read=${join(path, '*')}`);
      const flags = [SWITCH, '--allow-addons', toStart, ...reads];
      const input = [{}, { script: join(dir, '../elsewhere.cjs') }];
      const [served, refused] = await host(tryWriting, { driver, flags, input });
      assert.deepEqual(served, [DENIED, DENIED]);
      assert.match(refused, /elsewhere\.cjs.*--allow-fs-read/);
    });

    test('a working directory that the host may not read stays unread', async (t) => {
      const { host, dir } = application(t);
      const cwd = application(t, { secret: '' }).dir;
      const reads = [dir, projectRoot].map((path) => `--allow-fs-read=${join(path, '*')}`);
      const flags = [SWITCH, '--allow-addons', toStart, ...reads];
      const main = async (start) =>
        (await start()).send(
          'run',
          `try { require('fs').readFileSync('secret') } catch (e) { e.code }`,
        );
      assert.equal(await host(main, { driver, flags, cwd }), DENIED);
    });

    test('a flag that the host lacks is named', async (t) => {
      const { host } = application(t);
      for (const flag of [toStart, '--allow-addons']) {
        const flags = rights.filter((other) => other !== flag);
        const [message] = await host(tryWriting, { driver, flags, input: [{}] });
        assert.match(message, new RegExp(flag));
      }
    });

    test('a flag that only the worker lacks is named', async (t) => {
      for (const [execArgv, message] of [
        [[SWITCH, '--allow-fs-read=*'], /--allow-addons/],
        [[SWITCH, '--allow-addons'], /--allow-fs-read for \S/],
      ]) {
        await assert.rejects(startWorker(t, { driver, execArgv }), message);
      }
    });
  });
}
