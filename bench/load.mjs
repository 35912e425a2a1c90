// What else runs on the machine during a trial.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const TRIAL = fileURLToPath(new URL('trial.mjs', import.meta.url));
// It stops by itself, in case the benchmark is killed.
const BUSY_LOOP = 'console.log(); for (const end = Date.now() + 60_000; Date.now() < end; );';

/**
 * Starts programs that compete for the cores, and resolves once they do.
 * @param {{ busyLoops?: number, secondHost?: boolean }} load
 * @returns {Promise<() => Promise<unknown>>} Ends them.
 */
export async function startLoad({ busyLoops = 0, secondHost }, contestant, input, env) {
  const commands = Array.from({ length: busyLoops }, () => ['-e', BUSY_LOOP]);
  if (secondHost) commands.push([TRIAL, contestant, 'background', JSON.stringify(input)]);
  const options = { env, stdio: ['ignore', 'pipe', 'inherit'] };
  const children = commands.map((args) => spawn(process.execPath, args, options));
  await Promise.all(children.map((child) => once(child.stdout, 'data')));
  return () => Promise.all(children.map((child) => (child.kill('SIGKILL'), once(child, 'close'))));
}
