// A terminal dashboard for a pool under load.
// Usage: node main.mjs [worker script with a 'work' handler]

import { closeOnSignals, createPool } from 'sturdy-workers';

import { closeTerminal, openTerminal, paint } from './terminal.mjs';
import { render } from './view.mjs';

/** @import { Key } from 'node:readline' */
/** @import { WorkerPool } from 'sturdy-workers' */
/** @import { Messages } from './worker.mjs' */

const SIZE = 4;
const OUTSTANDING_CALLS = 16;
const TICK_MS = 100;

if (!process.stdin.isTTY || !process.stdout.isTTY) {
  console.error('The dashboard needs a terminal, but its input or output is redirected.');
  process.exit(2);
}

/** @type {WorkerPool<Messages>} */
const pool = await createPool({
  script: process.argv[2] ?? new URL('./worker.mjs', import.meta.url),
  size: SIZE,
  // Inherited output would write over the screen. `stderrTail` is kept all the same.
  stdio: 'ignore',
  unexpectedShutdown: { strategy: 'retry', attempts: 3 },
  // The third kill within a minute passes the limit.
  restart: { maxCrashes: 2, windowMs: 60_000, resetOnSuccess: false },
});

let selected = 0;
let notice = '';
let nextJob = 0;

closeOnSignals();
openTerminal(onKey, quit);
process.stdout.on('resize', draw);
const ticker = setInterval(() => {
  addLoad();
  draw();
}, TICK_MS);

function addLoad() {
  if (!pool.isActive && pool.state !== 'failed') return;
  const { inFlight, queued } = pool.snapshot();
  for (let calls = inFlight + queued; calls < OUTSTANDING_CALLS; calls++) {
    const job = nextJob++;
    // Every other call has a key, and so waits in the queue of one worker.
    const affinity = job % 2 === 0 ? `customer-${job % 50}` : undefined;
    pool.send('work', job, { affinity }).catch(showError);
  }
}

function draw() {
  const model = { snapshot: pool.snapshot(), stderr: pool.stderrTail, selected, notice };
  paint(render(model, process.stdout));
}

/** @param {Key} key */
function onKey({ name, ctrl }) {
  // In raw mode Ctrl+C is a key, not a signal.
  if (name === 'q' || (ctrl && name === 'c')) return void quit();
  notice = '';
  if (name === 'up') selected = Math.max(selected - 1, 0);
  if (name === 'down') selected = Math.min(selected + 1, SIZE - 1);
  if (name === 'k') killSelected();
  if (name === 'r') pool.restart(selected).catch(showError);
  draw();
}

function killSelected() {
  const pid = pool.snapshot().workers.find(({ index }) => index === selected)?.pid;
  try {
    if (pid === undefined) notice = `#${selected} has no process to kill`;
    else process.kill(pid, 'SIGKILL');
  } catch (error) {
    // It ended by itself since the snapshot.
    showError(error);
  }
}

/** @param {unknown} error */
function showError(error) {
  notice = String(error);
}

async function quit() {
  clearInterval(ticker);
  closeTerminal();
  await pool.close();
}
