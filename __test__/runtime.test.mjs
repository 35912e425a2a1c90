import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';

import {
  collect,
  DRIVERS,
  failureOf,
  isAlive,
  nextEvent,
  noStacksIfEmulated,
  scratch,
  startRuntime,
  starts,
} from './support/index.mjs';

for (const driver of DRIVERS) {
  describe(`keyed runtime, ${driver} driver`, () => {
    test('100 first sends start one worker, and each key has its own', async (t) => {
      const runtime = startRuntime(t, { driver });
      const ready = collect(runtime, 'ready');
      assert.deepEqual(
        [runtime.has('a'), runtime.pid('a'), runtime.keys(), runtime.stderrTail('a')],
        [false, null, [], ''],
      );
      const ids = await Promise.all(Array.from({ length: 100 }, () => runtime.send('a', 'id')));
      assert.deepEqual([new Set(ids).size, ready.length], [1, 1]);
      await runtime.start('b');
      assert.notEqual(await runtime.send('b', 'id'), ids[0]);
      assert.deepEqual(
        [runtime.keys(), runtime.snapshot().workers.map(({ key, totals }) => [key, totals.sent])],
        [
          ['a', 'b'],
          [
            ['a', 100],
            ['b', 1],
          ],
        ],
      );
    });

    test('a key is text, and reaches the worker only through argsForKey', async (t) => {
      const runtime = startRuntime(t, { driver, args: ['first'] });
      for (const key of ['../x; echo "$HOME" `id` \\"', '--eval', '__proto__', '']) {
        assert.deepEqual(await runtime.send(key, 'argv'), ['first', key]);
        await runtime.evict(key);
      }
      await assert.rejects(
        runtime.send('a\0', 'id'),
        /TypeError: argsForKey\("a\\u0000"\)\[0\].*NUL/,
      );
      await assert.rejects(runtime.send(5, 'id'), /TypeError: The key must be a string/);
      assert.deepEqual(runtime.keys(), []);
    });

    test('evict closes the worker, and a send meanwhile waits for a new one', async (t) => {
      const { dir } = scratch(t);
      const runtime = startRuntime(t, { driver, workerData: { dir, hooks: ['slow'] } });
      const pending = failureOf(runtime.send('a', 'held'));
      const [{ id }] = await starts(runtime);
      const order = [];
      for (const name of ['exit', 'ready']) runtime.on(name, (key) => order.push(`${name} ${key}`));
      const evicted = runtime.evict('a');
      assert.equal(runtime.has('a'), false);
      assert.notEqual(await runtime.send('a', 'id'), id);
      await Promise.all([evicted, runtime.evict('unknown')]);
      assert.deepEqual([(await pending).code, order], ['ERR_WORKER_CLOSED', ['exit a', 'ready a']]);
    });

    test('drain reloads a key while sends keep arriving', async (t) => {
      const { dir, write } = scratch(t);
      const runtime = startRuntime(t, { driver, workerData: { dir } });
      write('version', 'old');
      const running = runtime.send('a', 'untilFile', { name: 'go' });
      await starts(runtime);
      write('version', 'new');
      const draining = runtime.drain('a');
      while ((await runtime.send('a', 'version')) === 'old');
      write('go');
      await Promise.all([draining, runtime.drain('unknown')]);
      assert.deepEqual([(await running).version, runtime.keys()], ['old', ['a']]);
    });

    test('over maxWorkers, the least recently used idle key goes', async (t) => {
      const runtime = startRuntime(t, { driver, maxWorkers: 2 });
      for (const key of ['a', 'b', 'a', 'c']) await runtime.send(key, 'echo');
      assert.deepEqual(runtime.keys(), ['a', 'c']);
    });

    test('with no idle key, a new key waits', async (t) => {
      const runtime = startRuntime(t, { driver, maxWorkers: 1 });
      const busy = runtime.send('a', 'held');
      await starts(runtime);
      const waiting = runtime.send('b', 'argv');
      await runtime.send('a', 'echo');
      assert.deepEqual(
        runtime.snapshot().workers.map(({ workers }) => workers.length),
        [1, 0],
      );
      await Promise.all([runtime.send('a', 'open'), busy]);
      assert.deepEqual([await waiting, runtime.keys()], [['b'], ['b']]);
    });

    test('an idle key is evicted', async (t) => {
      const runtime = startRuntime(t, { driver, idleTimeoutMs: 30 });
      const [{ expected }] = await Promise.all([
        nextEvent(runtime, 'exit'),
        runtime.send('a', 'run', '() => sleep(100)'),
      ]);
      assert.deepEqual(
        [expected, runtime.has('a'), await runtime.send('a', 'echo', 1)],
        [true, false, 1],
      );
    });

    test('each key has its own crash limit and stderr tail', async (t) => {
      const runtime = startRuntime(t, { driver, restart: { maxCrashes: 0 } });
      await runtime.start('good');
      const [[key, record]] = await Promise.all([
        once(runtime, 'failed'),
        failureOf(runtime.send('bad', 'die', 'throw')),
      ]);
      assert.deepEqual([key, record.action], ['bad', 'fail']);
      await assert.rejects(runtime.send('bad', 'echo'), { code: 'ERR_WORKER_CRASH_LOOP' });
      assert.match(runtime.stderrTail('bad'), /thrown in a timer/);
      assert.deepEqual(
        [runtime.stderrTail('good'), await runtime.send('good', 'echo', 1)],
        ['', 1],
      );
      await runtime.start('bad');
      assert.equal(await runtime.send('bad', 'echo', 2), 2);
    });

    test('a cold start that fails rejects its calls, and the next call tries again', async (t) => {
      const { dir, write, remove } = scratch(t);
      const runtime = startRuntime(t, { driver, workerData: { dir } });
      write('broken');
      for (const error of await Promise.all(
        [runtime.send('a', 'echo'), runtime.start('a')].map(failureOf),
      )) {
        assert.match(String(error), /WorkerStartError.*broken on purpose/);
      }
      assert.deepEqual(
        [runtime.has('a'), runtime.stderrTail('a').includes('broken on purpose')],
        [false, true],
      );
      remove('broken');
      assert.equal(await runtime.send('a', 'echo', 1), 1);
    });
  });
}

test('shutdown ends every worker for good, waiting keys included', async (t) => {
  const runtime = startRuntime(t, { maxWorkers: 2, ...noStacksIfEmulated });
  const calls = Promise.all(['a', 'b', 'c'].map((key) => failureOf(runtime.send(key, 'held'))));
  const pids = (await starts(runtime, 2)).map(({ pid }) => pid);
  assert.deepEqual(new Set([runtime.pid('a'), runtime.pid('b')]), new Set(pids));
  await runtime.shutdown();
  assert.deepEqual(
    [pids.filter(isAlive), runtime.keys(), new Set((await calls).map(({ message }) => message))],
    [[], [], new Set(['Worker closed'])],
  );
  await assert.rejects(runtime.send('a', 'echo'), { message: 'Worker is not active' });
  await assert.rejects(runtime.start('d'), { message: 'Worker is not active' });
});
