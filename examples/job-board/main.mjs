// A worker claims jobs on a board and is killed. The host reopens what it had claimed.
// Prints the board's history at the end.

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { createWorker, WorkerCrashedError } from 'sturdy-workers';

import { Board } from './board.mjs';

/** @import { CrashRecord, WorkerClient } from 'sturdy-workers' */
/** @import { Messages } from './worker.mjs' */

const JOBS = ['invoices', 'payroll', 'backup', 'sitemap', 'digest'];
const crashesOnce = new Set(['backup']);

const folder = mkdtempSync(join(tmpdir(), 'job-board-'));
process.on('exit', () => rmSync(folder, { recursive: true }));
const file = join(folder, 'board.jsonl');
const board = new Board(file);
for (const job of JOBS) board.record({ job, status: 'open' });

/** @type {WorkerClient<Messages>} */
const worker = await createWorker({
  script: new URL('./worker.mjs', import.meta.url),
  workerData: file,
  maxInFlight: 3,
});
worker.on('crash', releaseClaims);

for (let open; (open = board.jobsThatAre('open')).length > 0;) await Promise.all(open.map(run));
await worker.close();

for (const change of board.history()) {
  const subject = 'job' in change ? `job ${change.job}` : `worker ${change.worker}`;
  console.log(`${subject.padEnd(16)} ${change.status}`);
}

/** @param {string} job */
async function run(job) {
  try {
    // The tag stays in the host, and names this call in a crash record.
    await worker.send('run', { job, crash: crashesOnce.delete(job) }, { tag: job });
  } catch (error) {
    const reopened = error instanceof WorkerCrashedError && error.code === 'ERR_WORKER_CRASHED';
    if (!reopened) throw error;
  }
}

/** @param {CrashRecord} crash */
function releaseClaims({ pid, messages }) {
  // A killed worker runs no shutdown hook, so the host speaks for it.
  board.record({ worker: pid, status: 'lost' });
  const tags = new Set(messages.map(({ tag }) => tag));
  // A job that was marked done just before the crash stays done.
  for (const job of board.jobsThatAre('claimed')) {
    if (tags.has(job)) board.record({ job, status: 'open' });
  }
}
