import assert from 'node:assert/strict';
import { test } from 'node:test';

import { startRuntime, startWorker } from './support/index.mjs';
import { runInShell } from './support/shell.mjs';

const CHOSEN = process.env.STURDY_WORKERS_TRANSPORT || 'shm';
const needsFileLimit = {
  skip: process.platform !== 'linux' && 'only on Linux does the file size limit cover memory',
};

test('a snapshot names the transport, and choosing the socket is no warning', async (t) => {
  const warnings = [];
  const logger = { debug() {}, info() {}, error() {}, warn: (text) => warnings.push(text) };
  const worker = await startWorker(t, { logger });
  assert.equal(worker.snapshot().transport, CHOSEN);
  await worker.close();
  assert.equal(worker.snapshot().transport, CHOSEN);
  assert.deepEqual(warnings, []);

  const runtime = startRuntime(t, { driver: 'thread' });
  await runtime.send('key', 'echo');
  assert.equal(runtime.snapshot().workers[0].transport, 'shm');
});

async function withoutMemoryFile(t, driver) {
  const main = async ({ createPool }, script, driver) => {
    delete process.env.STURDY_WORKERS_TRANSPORT;
    const pool = await createPool({ script, driver, size: 2, name: 'pair', logLevel: 'warn' });
    console.log(await pool.send('echo', 'answered'), pool.snapshot().transport);
    await pool.close();
    console.log(pool.snapshot().transport);
  };
  return runInShell(t, 'ulimit -f 1024; HOST', main, driver).ended;
}

test('a fallback to the socket is logged once, with its reason', needsFileLimit, async (t) => {
  const { stdout, stderr } = await withoutMemoryFile(t, 'process');
  assert.equal(stdout, 'answered socket\nsocket\n');
  assert.match(stderr, /^.* warn: Worker 'pair' uses the slower socket .*: File too large.*\n$/);
});

test('threads need no memory file', needsFileLimit, async (t) => {
  const { stdout, stderr } = await withoutMemoryFile(t, 'thread');
  assert.deepEqual([stdout, stderr], ['answered shm\nshm\n', '']);
});
