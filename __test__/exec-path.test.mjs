import assert from 'node:assert/strict';
import fs from 'node:fs';
import { relative } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';

import {
  isWindows,
  needsSpawnErrors,
  runHost,
  runIn,
  scratch,
  startWorker,
} from './support/index.mjs';

const needsShell = { skip: isWindows && 'the stand-in for Node is a shell script' };

test('execPath runs the worker, in every notation and after a crash', needsShell, async (t) => {
  const { write, dir } = scratch(t);
  const path = write('other node', `#!/bin/sh\nVIA=wrapper exec "${process.execPath}" "$@"\n`);
  fs.chmodSync(path, 0o755);
  let worker;
  for (const execPath of [path, relative('.', path), pathToFileURL(path), 'other node']) {
    worker = await startWorker(t, { execPath, cwd: dir, env: { PATH: dir } });
    assert.equal(await runIn(worker, () => process.env.VIA), 'wrapper');
  }
  await assert.rejects(worker.send('die'));
  assert.equal(await runIn(worker, () => process.env.VIA), 'wrapper');
});

test('an execPath that cannot be used is named', needsSpawnErrors(), async (t) => {
  const { path } = scratch(t);
  for (const [options, message] of [
    [{ execPath: path('absent') }, /WorkerStartError.*absent.* could not be run/],
    [{ execPath: 'absent-node' }, /WorkerStartError.*'absent-node', but no such program/],
    [{ execPath: 1 }, /TypeError: options\.execPath must be a path/],
    [{ execPath: process.execPath, driver: 'thread' }, /TypeError: options\.execPath.*Node binary/],
  ]) {
    await assert.rejects(startWorker(t, options), message);
  }
});

test('a host whose binary is the application does not start that again', async (t) => {
  const main = async ({ createWorker }, script, disguise) => {
    new Function(disguise)();
    const choices = [{}, { env: { ELECTRON_RUN_AS_NODE: '1' } }, { execPath: process.execPath }];
    for (const options of [...choices, { driver: 'thread' }]) {
      const outcome = await createWorker({ script, ...options }).then(
        (worker) => worker.close().then(() => 'started'),
        ({ message }) => (/options\.execPath/.test(message) ? 'refused' : message),
      );
      console.log(outcome);
    }
  };
  for (const [disguise, withVariable] of [
    ['process.versions.electron = "40.0.0"', 'started'],
    ['process.getBuiltinModule = () => ({ isSea: () => true })', 'refused'],
  ]) {
    const { stdout, stderr } = await runHost(t, main, { input: disguise }).ended;
    assert.equal(stdout, `refused\n${withVariable}\nstarted\nstarted\n`, stderr);
  }
});
