// Hashes and compresses a folder in a worker, then has that worker fail in four ways.
// Usage: node main.mjs [directory]

import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join, relative, resolve } from 'node:path';
import { gunzipSync } from 'node:zlib';

import { createWorker, WorkerCrashedError, WorkerTimeoutError } from 'sturdy-workers';

import { filesIn } from './files.mjs';

/** @import { WorkerClient } from 'sturdy-workers' */
/** @import { Messages } from './worker.mjs' */

const HEAP_MB = 48;

const ownFiles = dirname(createRequire(import.meta.url).resolve('sturdy-workers/package.json'));
const directory = resolve(process.argv[2] ?? ownFiles);
const files = listFiles();

/** @type {WorkerClient<Messages>} */
const worker = await createWorker({
  script: new URL('./worker.mjs', import.meta.url),
  execArgv: [`--max-old-space-size=${HEAP_MB}`],
  stdio: 'ignore',
  cancelGraceMs: 0,
  unexpectedShutdown: { strategy: 'reject', pack: { strategy: 'retry', attempts: 3 } },
});

try {
  console.log(`Worker ${worker.pid} is ready. Transport: ${transportInUse()}`);
  const bytes = await packEverything();
  await killDuringIdempotentCall();
  await runOutOfMemory();
  await killDuringBilling(bytes);
  await hang();
  await worker.send('pack', { file: files[0] });
  const { totals } = worker.snapshot();
  assert.equal(totals.crashes, 3);
  console.log(
    `\nAfter ${totals.crashes} crashes the same handle still works: ` +
      `${totals.completed} calls completed, ${totals.retried} retried, ${totals.failed} rejected.`,
  );
} finally {
  await worker.close();
}

async function packEverything() {
  console.log(`\n1. Hash and compress ${directory}`);
  let [bytes, compressed] = [0, 0];
  await Promise.all(
    files.map(async (file) => {
      const packed = await worker.send('pack', { file });
      const unpacked = createHash('sha256').update(gunzipSync(packed.gzip)).digest('hex');
      assert.equal(unpacked, packed.sha256, `${file} was damaged on its way`);
      bytes += packed.bytes;
      compressed += packed.gzip.length;
    }),
  );
  say(`${files.length} files, ${bytes} bytes, compressed to ${compressed}. Every hash matches.`);
  return bytes;
}

async function killDuringIdempotentCall() {
  console.log('\n2. A kill during idempotent work is retried');
  const [file] = files;
  const victim = worker.pid;
  const packed = await worker.send('pack', { file, pause: true }, { onProgress: killWorker });
  assert.equal(packed.attempt, 2);
  assert.notEqual(packed.pid, victim);
  say(`The same promise resolved, on attempt ${packed.attempt} in worker ${packed.pid}:`);
  say(`${packed.sha256}  ${relative(directory, file)}`);
}

async function runOutOfMemory() {
  console.log(`\n3. A bug that fills the worker's ${HEAP_MB} MB heap is explained`);
  const includes = new Map([
    ['a.h', ['b.h']],
    ['b.h', ['a.h']],
  ]);
  const error = await crashOf(worker.send('resolveIncludes', { root: 'a.h', includes }));
  assert.equal(error.diagnosis, 'out-of-memory');
  say(`diagnosis: ${error.diagnosis}`);
  say(`stderr: ${error.stderrTail.match(/^.*out of memory.*$/im)?.[0]}`);
}

/** @param {number} bytes */
async function killDuringBilling(bytes) {
  console.log('\n4. A kill during work that must not run twice is rejected');
  const folder = fs.mkdtempSync(join(tmpdir(), 'sturdy-demo-'));
  const ledger = join(folder, 'ledger.txt');
  try {
    const billing = worker.send('bill', { ledger, bytes, pause: true }, { onProgress: killWorker });
    const error = await crashOf(billing);
    const entries = fs.readFileSync(ledger, 'utf8').trimEnd().split('\n').length;
    assert.deepEqual([error.started, error.attempts, entries], [true, 1, 1]);
    say(
      `started: ${error.started}, attempts: ${error.attempts}, entries in the ledger: ${entries}`,
    );
  } finally {
    fs.rmSync(folder, { recursive: true });
  }
}

async function hang() {
  console.log('\n5. A hang names its line, and the line that asked for it');
  const name = 'a'.repeat(50);
  try {
    await worker.send('isArchive', { name }, { timeout: 500 });
    assert.fail('the call should have timed out');
  } catch (error) {
    if (!(error instanceof WorkerTimeoutError)) throw error;
    say(String(error.stack));
  }
}

function killWorker() {
  const { pid } = worker;
  assert.ok(pid, 'there is no worker to kill');
  process.kill(pid, 'SIGKILL');
  say(`Killed worker ${pid} in the middle of the call.`);
}

/** @param {Promise<unknown>} call */
async function crashOf(call) {
  const error = await call.then(
    () => assert.fail('the call should have been rejected'),
    (/** @type {unknown} */ reason) => reason,
  );
  if (!(error instanceof WorkerCrashedError)) throw error;
  say(`${error.name}: ${error.message}`);
  return error;
}

/** Linux shows what a process has mapped. Elsewhere there is only the setting to go by. */
function transportInUse() {
  if (process.platform !== 'linux') {
    const forced = process.env.STURDY_WORKERS_TRANSPORT === 'socket';
    return `${forced ? 'socket' : 'shared memory'} (as configured)`;
  }
  const maps = fs.readFileSync(`/proc/${worker.pid}/maps`, 'utf8');
  return maps.includes('memfd:sturdy-workers') ? 'shared memory' : 'socket';
}

function listFiles() {
  try {
    const found = filesIn(directory);
    if (found.length === 0) throw new Error('it has no files');
    return found;
  } catch (error) {
    console.error(`Cannot pack ${directory}: ${/** @type {Error} */ (error).message}`);
    process.exit(2);
  }
}

/** @param {string} text */
function say(text) {
  console.log(text.replaceAll(/^/gm, '   '));
}
