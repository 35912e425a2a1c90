// Memory limits between calls, their warnings, and the guard of the host. `npm run test:container`
// tests that guard on a real kernel.

import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { test } from 'node:test';

import {
  fixture,
  gone,
  needsProc,
  nextEvent,
  runHost,
  runIn,
  scratch,
  startWorker,
  until,
} from './support/index.mjs';

/** Runs a host in a mount namespace of its own, where an empty directory hides `path`. */
function hiding(path) {
  const script = `mount -t tmpfs none ${path} && exec "$@"`;
  const prefix = ['--mount', '--map-root-user', 'sh', '-c', script, 'sh'];
  return {
    skip: spawnSync('unshare', [...prefix, 'true']).status !== 0 && 'it needs a mount namespace',
    options: { command: 'unshare', flags: [...prefix, process.execPath] },
  };
}

/** The delay lets the call end first. */
const growLater = () => void setTimeout(() => kept.push(Buffer.alloc(250e6, 1)), 200);

test('maxMemoryMb holds between calls', async (t) => {
  const worker = await startWorker(t, { maxMemoryMb: 200 });
  const crash = nextEvent(worker, 'crash');
  await runIn(worker, growLater);
  const { diagnosis, messages } = await crash;
  assert.deepEqual([diagnosis, messages], ['memory-limit', []]);
});

test('recycleAfter.memoryMb holds between calls', async (t) => {
  const worker = await startWorker(t, { recycleAfter: { memoryMb: 200 } });
  const [{ pid }, exit] = [worker, nextEvent(worker, 'exit')];
  await runIn(worker, growLater);
  const ended = await exit;
  assert.deepEqual([ended.pid, ended.expected], [pid, true]);
});

test('maxMemoryMb holds for a spare', async (t) => {
  const { path, write } = scratch(t);
  const module = write(
    'growing.cjs',
    `const fs = require('node:fs');
    fs.appendFileSync(${JSON.stringify(path('pids'))}, process.pid + ' ');
    setInterval(() => {
      if (fs.existsSync(${JSON.stringify(path('grow-'))} + process.pid)) globalThis.kept ??= Buffer.alloc(250e6, 1);
    }, 10);
    exports.pid = () => process.pid;`,
  );
  const worker = await startWorker(t, { script: undefined, module, standby: 1, maxMemoryMb: 200 });
  const pids = () => fs.readFileSync(path('pids'), 'utf8').trim().split(' ').map(Number);
  await until(() => pids().length === 2);
  const spare = pids().find((pid) => pid !== worker.pid);
  write(`grow-${spare}`);
  await gone(spare);
  assert.equal(worker.snapshot().totals.crashes, 0);
});

test('workers that start past the recycling limit stay until used, with one warning', async (t) => {
  const main = async ({ createPool }, script) => {
    const pool = await createPool({ script, size: 2, recycleAfter: { memoryMb: 5 } });
    let exits = 0;
    pool.on('exit', () => exits++);
    // Nothing is to happen, and the first measurements take less time than this.
    await new Promise((resolve) => setTimeout(resolve, 300));
    console.log(exits);
    await pool.send('pid');
    await pool.close();
  };
  const { stdout, stderr } = await runHost(t, main).ended;
  assert.equal(stdout, '0\n', stderr);
  const warning = /Warning: .* uses \d+ MiB before its first call.*recycleAfter\.memoryMb \(5\)/g;
  assert.equal(stderr.match(warning)?.length, 1, stderr);
});

const withoutProc = hiding('/proc');

test('limits that cannot be measured give one warning', { skip: withoutProc.skip }, async (t) => {
  const main = async ({ createPool }, script) => {
    const pool = await createPool({ script, size: 2, maxMemoryMb: 200 });
    await pool.send('pid');
    await pool.close();
  };
  const { code, stderr } = await runHost(t, main, withoutProc.options).ended;
  assert.equal(code, 0, stderr);
  assert.equal(stderr.match(/Warning: .*cannot be measured, so maxMemoryMb/g)?.length, 1, stderr);
});

test('protectHost: false leaves oom_score_adj alone', needsProc, async (t) => {
  const worker = await startWorker(t, { protectHost: false });
  const scoreOf = (pid) => fs.readFileSync(`/proc/${pid}/oom_score_adj`, 'utf8');
  assert.equal(scoreOf(worker.pid), scoreOf(process.pid));
});

test('a thread cannot be asked to protect its host', async (t) => {
  await assert.rejects(
    startWorker(t, { driver: 'thread', protectHost: true }),
    /TypeError: options\.protectHost is true, but .* shares the host's memory/,
  );
  await startWorker(t, { driver: 'thread', protectHost: false });
});

const withoutCgroups = hiding('/sys/fs/cgroup');
const skip =
  withoutCgroups.skip ||
  (!/^0::/m.test(fs.readFileSync('/proc/self/cgroup', 'utf8')) && 'it needs cgroup v2');

test('in a group that dies together, the growing worker is killed first', { skip }, async (t) => {
  const main = async ({ createWorker }, _, module) => {
    const { readFileSync, writeFileSync } = require('node:fs');
    const files = { 'oom.group': 1, max: 100 << 20, current: 0, stat: '', 'swap.max': 0 };
    for (const [name, value] of Object.entries(files))
      writeFileSync(`/sys/fs/cgroup/memory.${name}`, `${value}\n`);
    const [large, growing] = await Promise.all([
      createWorker({ module }),
      createWorker({ module }),
    ]);
    const scoreOf = (pid) => readFileSync(`/proc/${pid}/oom_score_adj`, 'utf8');
    const keepsScore = scoreOf(large.pid) === scoreOf(process.pid);
    await large.send('grow', [60]);
    const { diagnosis, message } = await growing.send('grow', [60]).catch((error) => error);
    const { crashes } = large.snapshot().totals;
    console.log(JSON.stringify({ keepsScore, diagnosis, message, crashes }));
    await Promise.all([large.close(), growing.close()]);
  };
  const options = { ...withoutCgroups.options, input: fixture('stand-in-cgroup.mjs') };
  const { code, stdout, stderr } = await runHost(t, main, options).ended;
  assert.equal(code, 0, stderr);
  const { message, ...outcome } = JSON.parse(stdout);
  assert.deepEqual(outcome, { keepsScore: true, diagnosis: 'out-of-memory', crashes: 0 });
  assert.match(message, /grow \(stand-in-cgroup\.mjs:\d+/);
});
