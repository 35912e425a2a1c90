// Loading the adapter, its options, and connecting.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';

import { Redis } from 'ioredis';
import { WorkerClosedError } from 'sturdy-workers';
import { connectQueue, serveQueue } from 'sturdy-workers/bullmq';

import { packageRoot, runNode, scratch, startPool } from '../support/index.mjs';
import { startSite } from './support.mjs';

/** Runs a sender's `connectQueue`, and resolves to its error once the program has ended by itself. */
async function connectionError(t, where, options) {
  const program = `require('sturdy-workers/bullmq')
    .connectQueue(${JSON.stringify(where)})
    .catch((error) => console.log(error.message))`;
  const { code, stdout, stderr } = await runNode(t, ['-e', program], options).ended;
  assert.deepEqual({ code, stderr }, { code: 0, stderr: '' });
  return stdout;
}

test('import and require give the same functions', () => {
  const required = createRequire(import.meta.url)('sturdy-workers/bullmq');
  assert.deepEqual({ ...required }, { connectQueue, serveQueue });
});

test('the main entry has none of the adapter, and loads nothing of BullMQ', async (t) => {
  const program = `require('sturdy-workers'); console.log(JSON.stringify(Object.keys(require.cache)))`;
  const loaded = JSON.parse(await runNode(t, ['-e', program]).line());
  assert.ok(loaded.some((file) => file.endsWith('sturdy-main.cjs')));
  for (const file of loaded.filter((name) => /\.c?js$/.test(name))) {
    assert.doesNotMatch(file.slice(packageRoot.length), /bullmq|ioredis/);
    assert.doesNotMatch(fs.readFileSync(file, 'utf8'), /serveQueue|redis/i);
  }
});

test('without bullmq, the error says what to install', async (t) => {
  const { dir, path } = scratch(t);
  for (const name of [
    'package.json',
    'dist/bullmq.cjs',
    'dist/sturdy-main.cjs',
    'dist/sturdy-host.cjs',
  ])
    fs.cpSync(join(packageRoot, name), path(`node_modules/sturdy-workers/${name}`));
  const { where } = await startSite(t);
  const options = { cwd: dir, env: { NODE_PATH: undefined } };
  assert.match(await connectionError(t, where, options), /npm install bullmq@6 ioredis/);
});

test('a Redis that is down, silent or wants a password fails the start', async (t) => {
  const { where, redis, serve } = await startSite(t, { requirepass: 'right' });
  assert.match(await connectionError(t, where), /cannot connect to Redis: NOAUTH/);
  await assert.rejects(serve(), /Queue 'calls' cannot connect to Redis: NOAUTH/);
  redis.signal('SIGSTOP');
  const hasty = { ...where, redisTimeoutMs: 100 };
  assert.match(await connectionError(t, hasty), /did not answer within redisTimeoutMs/);
  await redis.kill();
  assert.match(await connectionError(t, where), /cannot connect to Redis: connect ECONNREFUSED/);
  await assert.rejects(serve(), /cannot connect to Redis: connect ECONNREFUSED/);
});

test('bad options are refused by name', async (t) => {
  const { where, connect } = await startSite(t);
  const pool = await startPool(t, { size: 1 });
  const impatient = new Redis({ ...where.connection, lazyConnect: true });
  for (const [options, message] of [
    [{ queue: undefined }, /options\.queue must be a name without ':', but is undefined/],
    [{ queue: 'a:b' }, /options\.queue must be .* but is 'a:b'/],
    [{ connection: undefined }, /options\.connection must be .* but is undefined/],
    [{ connection: 'redis://:secret@127.0.0.1' }, /\{ url \} or a Redis client, but is a string$/],
    [{ connection: { ...where.connection, keyPrefix: 'a' } }, /Use options\.prefix/],
    [{ connection: impatient }, /maxRetriesPerRequest of options\.connection must be null/],
    [{ redisTimeoutMs: 0 }, /options\.redisTimeoutMs must be a number above 0/],
    [{ qeue: 'a' }, /Unknown option 'qeue'/],
  ]) {
    await assert.rejects(connectQueue({ ...where, ...options }), { message });
    await assert.rejects(serveQueue(pool, { ...where, ...options }), { message });
  }
  await assert.rejects(connectQueue(), /options must be an object/);
  await assert.rejects(connectQueue({ ...where, unexpectedShutdown: {} }), /Set it on the pool/);
  await assert.rejects(serveQueue(pool, { ...where, concurrency: 0 }), RangeError);
  await assert.rejects(serveQueue(Promise.resolve(pool), where), /pool must be what createPool/);
  await pool.close();
  await assert.rejects(serveQueue(pool, where), WorkerClosedError);

  const client = await connect();
  await assert.rejects(client.send(5), /The message type must be a string/);
  await assert.rejects(client.send('a', 1, { priority: 0.5 }), /priority must be a whole number/);
  await assert.rejects(client.send('a', 1, { retries: 2 }), /Unknown option 'retries'/);
  await assert.rejects(client.close({ drain: 1 }), /drain must be true or false/);
});
