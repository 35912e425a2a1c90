// Short calls are sent ahead to a pool's busy workers. Nobody may be able to tell.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import {
  AT_ONCE,
  DRIVERS,
  failureOf,
  runIn,
  scratch,
  startPool,
  starts,
  times,
} from './support/index.mjs';

/** Short calls on either side of `send`'s, so that those are among the ones sent ahead. */
function amongShortCalls(pool, send) {
  const before = times(300, (index) => pool.send('echo', index));
  return { ...send(), before: Promise.all(before) };
}

for (const driver of DRIVERS) {
  describe(`${driver} driver`, () => {
    const start = async (t, options) => {
      const files = scratch(t);
      const workerData = { dir: files.dir };
      return { files, pool: await startPool(t, { driver, size: 1, workerData, ...options }) };
    };
    const blocking = { name: 'go', blocking: true };

    test('a worker still runs one handler at a time, in order', async (t) => {
      const { pool } = await start(t);
      const step = (index) =>
        `async () => {
          const seen = kept.push(${index});
          await ${index % 3 ? 'null' : 'new Promise(setImmediate)'};
          return [seen, kept.length];
        }`;
      const results = await Promise.all(times(2000, (index) => runIn(pool, step(index))));
      assert.deepEqual(
        results,
        times(2000, (index) => [index + 1, index + 1]),
      );
    });

    test('no call waits behind a long one while another worker is free', async (t) => {
      const { pool, files } = await start(t, { size: 2 });
      const { long, after, before } = amongShortCalls(pool, () => ({
        long: pool.send('untilFile', blocking),
        after: times(100, (index) => pool.send('echo', index)),
      }));
      await before;
      assert.deepEqual(await Promise.all(after), times(100, Number));
      files.write('go');
      await long;
    });

    test('waiting calls count as queued, and obey aborts and priorities', async (t) => {
      const { pool, files } = await start(t);
      const [started, controller] = [starts(pool), new AbortController()];
      const { calls, aborted, before } = amongShortCalls(pool, () => ({
        calls: [pool.send('untilFile', blocking), pool.send('record', 'first')],
        aborted: failureOf(pool.send('record', 'aborted', { signal: controller.signal })),
      }));
      calls.push(pool.send('record', 'second'));
      await Promise.all([before, started]);
      const { inFlight, queued } = pool.snapshot();
      assert.deepEqual({ inFlight, queued }, { inFlight: 1, queued: 3 });
      controller.abort();
      calls.push(pool.send('record', 'urgent', { priority: 1 }));
      files.write('go');
      await Promise.all([...calls, aborted]);
      assert.deepEqual(files.log(), ['urgent', 'first', 'second']);
    });

    test('a crash touches only the call that was running', async (t) => {
      const { pool, files } = await start(t, { restart: AT_ONCE, resendUnstarted: false });
      const { poison, after, before } = amongShortCalls(pool, () => ({
        poison: failureOf(pool.send('die')),
        after: times(50, (index) => pool.send('record', index)),
      }));
      await Promise.all([before, ...after]);
      assert.equal((await poison).started, true);
      assert.deepEqual(files.log(), times(50, String));
    });

    test('a worker is recycled after exactly its share of calls', async (t) => {
      const { pool } = await start(t, { recycleAfter: { messages: 200 } });
      const ids = await Promise.all(times(600, () => pool.send('id')));
      const counts = [...new Set(ids)].map((id) => ids.filter((each) => each === id).length);
      assert.deepEqual(counts, [200, 200, 200]);
    });
  });
}
