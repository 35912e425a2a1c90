// A proxy's stream obeys the rules of `stream()`, so each test runs with both.

import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { describe, test } from 'node:test';

import { failureOf, fixture, RETRY, runHost, times, until } from './support/index.mjs';
import { plainPool, toArray } from './support/plain.mjs';

const DONE = { done: true, value: undefined };
const module = fixture('streaming.mjs');

const WAYS = {
  'stream()': (pool, type, args, options) => pool.stream(type, args, options),
  proxy: (pool, type, args, options) => pool.proxy(options)[type](...args),
};

async function start(t, options) {
  const notes = new EventEmitter();
  const expose = { note: (text) => void notes.emit(text) };
  const pool = await plainPool(t, {
    module,
    size: 1,
    unexpectedShutdown: RETRY,
    expose,
    ...options,
  });
  return { pool: pool.ref(), noted: (text) => once(notes, text) };
}

for (const [way, open] of Object.entries(WAYS)) {
  describe(way, { concurrency: true }, () => {
    test('it is retried only before its first item, also through middleware', async (t) => {
      const seen = [];
      const middleware = async ({ type, payload }) => void seen.push(`${type} ${payload}`);
      const { pool } = await start(t, { middleware });
      assert.deepEqual(await toArray(open(pool, 'numbers', [{ to: 2, crashesAt: 0 }])), [0, 1]);
      assert.deepEqual(seen.slice(1), ['numbersResult 0', 'numbersResult 1']);
      const items = open(pool, 'numbers', [{ crashesAt: 1 }]);
      assert.equal((await items.next()).value, 0);
      assert.equal((await failureOf(items.next())).attempts, 1);
    });

    test('consumerTimeoutMs holds in a retry', async (t) => {
      const { pool } = await start(t);
      const items = open(pool, 'retried', [true], { consumerTimeoutMs: 1000 });
      await until(() => pool.snapshot().totals.timedOut === 1);
      await assert.rejects(items.next(), /consumerTimeoutMs/);
    });

    test('a retry that returns a result does not pass for an empty stream', async (t) => {
      const { pool } = await start(t, { size: 2 });
      for (const result of ['result', undefined])
        await assert.rejects(toArray(open(pool, 'retried', [false, result])), /does not stream/);
    });

    test('it throws once, and not at all after return()', async (t) => {
      const { pool } = await start(t);
      for (const [type, args] of [
        ['refuses', []],
        ['ping', []],
        ['numbers', [{ failsAt: 0 }]],
      ]) {
        const [read, left] = times(2, () => open(pool, type, args)[Symbol.asyncIterator]());
        await pool.send('ping');
        await assert.rejects(read.next());
        await left.return();
        assert.deepEqual([await read.next(), await left.next()], [DONE, DONE], type);
      }
    });

    test('throw() reaches an iterator that the handler has yet to return', async (t) => {
      const { pool, noted } = await start(t);
      const items = open(pool, 'late', []);
      await noted('started');
      await Promise.all([noted('thrown in'), failureOf(items.throw(new Error('thrown in')))]);
    });

    test('calls that were sent ahead time out behind it if nobody reads it', async (t) => {
      const { pool } = await start(t);
      const pings = (count, options) => times(count, () => pool.send('ping', [], options));
      const before = pings(2000);
      const items = open(pool, 'numbers', []);
      for (const error of await Promise.all(pings(5, { timeout: 500 }).map(failureOf)))
        assert.match(error.message, /streams that nobody reads/);
      await Promise.all(before);
      assert.equal((await items.next()).value, 0);
    });

    test("as another call's input it is withdrawn with that call", async (t) => {
      const { pool } = await start(t);
      const blocker = open(pool, 'numbers', []);
      const input = open(pool, 'numbers', []);
      await failureOf(pool.send('ping', [], { input, signal: AbortSignal.abort() }));
      assert.equal(pool.snapshot().queued, 0);
      await blocker.return();
    });

    test('dropping it ends its handler', async (t) => {
      const main = async ({ createPool }, _, { module, way }) => {
        const pool = await createPool({ module, size: 1 });
        const collecting = setInterval(gc, 5);
        if (way === 'proxy') pool.proxy().numbers();
        else pool.stream('numbers');
        console.log(await pool.send('ping').then(() => 'free'));
        clearInterval(collecting);
      };
      const input = { module, way };
      const { stdout, stderr } = await runHost(t, main, { input, flags: ['--expose-gc'] }).ended;
      assert.equal(stdout, 'free\n', stderr);
    });
  });
}
