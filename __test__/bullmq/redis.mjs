import { spawn } from 'node:child_process';
import { once } from 'node:events';

import { Redis } from 'ioredis';

import { onEnd, scratch } from '../support/index.mjs';
import { freePort } from '../support/ports.mjs';

const HOST = '127.0.0.1';

// The runner ends a file that overruns with SIGTERM, and no test cleans up then.
const running = new Set();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));
process.once('SIGTERM', () => process.exit(1));

/** Resolves to the process once it serves, or to undefined if its port was taken meanwhile. */
function launch(settings) {
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
  const child = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'pipe'] });
  running.add(child.on('close', () => running.delete(child)));
  let output = '';
  child.stderr.on('data', (text) => (output += text));
  return new Promise((resolve, reject) => {
    child.stdout.on('data', (text) => {
      if ((output += text).includes('Ready to accept connections')) resolve(child);
    });
    child.on('error', reject).on('close', () => {
      if (output.includes('Address already in use')) resolve(undefined);
      else reject(new Error(`redis-server ended:\n${output}`));
    });
  });
}

/** A Redis for this test alone. With `durable`, it forgets nothing when it is killed. */
export async function startRedis(t, { durable = false, ...extra } = {}) {
  const appendonly = durable ? 'yes' : 'no';
  const settings = { bind: HOST, dir: scratch(t).dir, save: '', appendonly, ...extra };
  settings.appendfsync = 'always';
  let child;
  while (!child) child = await launch(Object.assign(settings, { port: await freePort(HOST) }));

  async function kill() {
    if (child?.kill('SIGKILL')) await once(child, 'close');
  }
  onEnd(t, kill);
  const connection = { host: HOST, port: settings.port };
  const admin = new Redis({
    ...connection,
    lazyConnect: true,
    retryStrategy: () => 20,
    maxRetriesPerRequest: null,
  });
  admin.on('error', () => {});
  onEnd(t, () => admin.disconnect());
  return {
    connection,
    admin,
    kill,
    signal: (name) => child.kill(name),
    async start() {
      do child = await launch(settings);
      while (!child);
    },
  };
}
