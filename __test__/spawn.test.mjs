import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';

import { needsProc, runHost, scratch, startWorker } from './support/index.mjs';
import { AS_PID_1, needsPid1, needsShell, runInShell } from './support/shell.mjs';

test('a worker leads a session of its own', needsProc, async (t) => {
  const { pid } = await startWorker(t);
  const [, , group, session] = fs
    .readFileSync(`/proc/${pid}/stat`, 'utf8')
    .split(') ')[1]
    .split(' ');
  assert.deepEqual([Number(group), Number(session)], [pid, pid]);
});

test('a descriptor that the host inherited does not reach a worker', needsShell, async (t) => {
  const main = async ({ createWorker }, script, file) => {
    const fs = require('node:fs');
    const worker = await createWorker({ script });
    const holds = `() => fs.existsSync('/dev/fd/40') && fs.fstatSync(40).ino`;
    const { ino } = fs.statSync(file);
    console.log(fs.fstatSync(40).ino === ino, (await worker.send('run', holds)) === ino);
    await worker.close();
  };
  const file = scratch(t).write('inherited');
  const descriptor = fs.openSync(file);
  // Node sets close-on-exec on what it inherits, but past 15 only up to the first gap.
  const stdio = ['ignore', 'pipe', 'pipe', ...Array(37).fill('ignore'), descriptor];
  const { ended } = runHost(t, main, { input: file, stdio });
  fs.closeSync(descriptor);
  assert.equal((await ended).stdout, 'true false\n');
});

test('as PID 1 the host reaps what it killed, and nothing else', needsPid1(), async (t) => {
  const main = async ({ createWorker }, script) => {
    const fs = require('node:fs');
    const exists = (pid) => fs.existsSync(`/proc/${pid}`);
    const isZombie = (pid) => fs.readFileSync(`/proc/${pid}/stat`, 'utf8').includes(') Z ');
    const blockUntil = (condition) => {
      for (const end = Date.now() + 20_000; !condition();) if (Date.now() > end) process.exit(1);
    };
    const worker = await createWorker({ script });
    const startTree = () => {
      const shell = spawn('sh', ['-c', 'sleep 60 & echo $$ $!; wait']);
      return new Promise((resolve) => shell.stdout.once('data', (text) => resolve(String(text))));
    };
    const tree = (await worker.send('run', String(startTree))).trim().split(' ');

    // While the event loop is blocked, Node cannot reap this child before the core might.
    const own = require('node:child_process').spawn('sh', ['-c', 'exit 7'], { detached: true });
    blockUntil(() => isZombie(own.pid));
    process.kill(worker.pid, 'SIGKILL');
    blockUntil(() => !tree.some(exists));
    const [code] = await require('node:events').once(own, 'exit');
    console.log(process.pid, tree.length, code);
    await worker.close();
  };
  assert.equal((await runInShell(t, `exec ${AS_PID_1} HOST`, main).ended).stdout, '1 2 7\n');
});
