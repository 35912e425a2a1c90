// How many HTTP requests a host serves beside a pool that fills every core.

import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { text } from 'node:stream/consumers';

import { OURS, script } from './contestants.mjs';
import tasks from './workers/tasks.cjs';

export const NICE = `${OURS} (\`nice: 10\`)`;

/** These take some tens of milliseconds, so handing out tasks costs the host little. */
const TASK_STEPS = 20_000_000;
/** A request costs the host about as much as rendering a small page. */
const REQUEST_STEPS = 200_000;

export async function serving(contestant) {
  // Every trial loads this file, and some time the loading of these modules.
  const { spawn } = await import('node:child_process');
  const { createServer } = await import('node:http');
  const { createPool } = await import('../dist/index.mjs');
  const size = availableParallelism();
  const nice = contestant === NICE ? 10 : 0;
  // A second call waits in each worker, which so stays busy while the host is.
  const pool = await createPool({ script: script('sturdy'), size, maxInFlight: 2, nice });
  let done = 0;
  const keepBusy = async () => {
    for (; ; done++) await pool.send('compute', TASK_STEPS);
  };
  for (let lane = 0; lane < size * 2; lane++) void keepBusy();

  const server = createServer((_, response) => response.end(String(tasks.compute(REQUEST_STEPS))));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const start = performance.now();
  const args = [script('http-client'), server.address().port, tasks.compute(REQUEST_STEPS)];
  // Real clients do not come out of the host's share, so this one has a session of its own.
  const client = spawn(process.execPath, args, {
    detached: true,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const perSecond = JSON.parse(await text(client.stdout));
  return { perSecond, tasksPerSecond: (done / (performance.now() - start)) * 1000 };
}
