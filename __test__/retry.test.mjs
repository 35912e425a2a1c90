import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { WorkerStartError } from 'sturdy-workers';

import {
  AT_ONCE,
  collect,
  DRIVERS,
  failureOf,
  packageRoot,
  RETRY,
  runIn,
  scratch,
  starts,
  startWorker,
} from './support/index.mjs';

test('a killed call is retried on a new pid, and the original promise resolves', async (t) => {
  const worker = await startWorker(t, { unexpectedShutdown: { strategy: 'retry' } });
  const call = worker.send('held', 'work');
  const [{ pid }] = await starts(worker);
  process.kill(pid, 'SIGKILL');
  assert.deepEqual(await call, { value: 'work', attempt: 2, id: `${worker.pid}/0` });
  assert.notEqual(worker.pid, pid);
});

for (const driver of DRIVERS) {
  describe(`retry, ${driver} driver`, () => {
    const start = (t, options) => startWorker(t, { driver, restart: AT_ONCE, ...options });

    test('below and at the limit', async (t) => {
      const worker = await start(t, { unexpectedShutdown: RETRY });
      assert.equal((await worker.send('flaky', { times: 2 })).attempt, 3);
      await assert.rejects(worker.send('flaky', { times: 3, how: 7 }), {
        message:
          /^Worker crashed after 3 attempts while processing 'flaky': exit code 7, diagnosis: exit, in die /,
        attempts: 3,
        attempt: 3,
        maxAttempts: 3,
      });
      assert.deepEqual(
        [worker.snapshot().totals.crashes, worker.snapshot().totals.retried],
        [5, 4],
      );
    });

    test('attempts is 2 when left out', async (t) => {
      const worker = await start(t, { unexpectedShutdown: { strategy: 'retry' } });
      await assert.rejects(worker.send('die'), { attempts: 2, maxAttempts: 2 });
    });

    test('overrides work in both directions', async (t) => {
      const mostlyRejects = await start(t, {
        unexpectedShutdown: { strategy: 'reject', flaky: RETRY },
      });
      assert.equal((await mostlyRejects.send('flaky', { times: 1 })).attempt, 2);
      await assert.rejects(mostlyRejects.send('die'), { attempts: 1 });
      const mostlyRetries = await start(t, {
        unexpectedShutdown: { ...RETRY, flaky: { strategy: 'reject' } },
      });
      await assert.rejects(mostlyRetries.send('flaky', { times: 1 }), { attempts: 1 });
      await assert.rejects(mostlyRetries.send('die'), { attempts: 3 });
    });

    test('one poison message among 20 innocent ones fails alone', async (t) => {
      const worker = await start(t, { unexpectedShutdown: { strategy: 'retry', attempts: 2 } });
      const innocent = () =>
        runIn(worker, () => (context.attempt === 1 ? never() : sleep(2, 'done')));
      const before = Array.from({ length: 10 }, innocent);
      const poison = runIn(worker, async () => (await sleep(1), die()));
      const after = Array.from({ length: 10 }, () => runIn(worker, () => sleep(5, 'done')));
      await assert.rejects(poison, { attempts: 2 });
      assert.deepEqual(await Promise.all([...before, ...after]), Array(20).fill('done'));
    });

    test('a call that had not started is resent without being charged', async (t) => {
      const { dir, write } = scratch(t);
      const worker = await start(t, {
        workerData: { dir },
        unexpectedShutdown: { flaky: { strategy: 'retry', attempts: 1 } },
      });
      const dying = runIn(worker, () => {
        while (!exists('go')) block(2);
        die();
      });
      const waiting = worker.send('flaky', { times: 0 });
      write('go');
      await assert.rejects(dying);
      assert.equal((await waiting).attempt, 1);
    });

    test('a replacement that cannot start costs an attempt, and becomes the cause', async (t) => {
      const { dir, write, remove } = scratch(t);
      const worker = await start(t, { workerData: { dir }, unexpectedShutdown: RETRY });
      write('broken');
      const error = await failureOf(worker.send('die', 4));
      assert.deepEqual([error.attempts, error.started, error.reason.code], [3, true, 4]);
      assert.ok(error.cause instanceof WorkerStartError);
      assert.match(error.message, /after 3 attempts.*could not start.*broken on purpose/);
      remove('broken');
      assert.equal(await worker.send('echo', 1), 1);
    });

    test("a call's own timeout holds on its retries", async (t) => {
      const worker = await start(t, { unexpectedShutdown: RETRY });
      const crashes = collect(worker, 'crash');
      const call = runIn(worker, () => (context.attempt === 1 ? die() : never()), {
        timeout: 1500,
      });
      await assert.rejects(call, { name: 'WorkerTimeoutError', timeoutMs: 1500 });
      assert.equal(crashes.length, 1);
    });

    test('a job killed after item 600 of 1,000 resumes from its checkpoint', async (t) => {
      const worker = await start(t, { unexpectedShutdown: RETRY });
      const job = () => {
        const { checkpoint, resumeFrom = { next: 1, sum: 0 }, attempt } = context;
        let { next, sum } = resumeFrom;
        while (next <= 1000) {
          sum += next++;
          checkpoint({ next, sum });
          if (next === 601 && attempt === 1) die();
        }
        return { sum, resumedAt: resumeFrom.next };
      };
      assert.deepEqual(await runIn(worker, job), { sum: 500_500, resumedAt: 601 });
      assert.equal(await runIn(worker, () => context.resumeFrom), undefined);
    });
  });
}

test('types named toString and strategy are ordinary', async (t) => {
  const { write } = scratch(t);
  const script = write(
    'odd.cjs',
    `require(${JSON.stringify(packageRoot)}).startWorkerServer({
    toString: () => process.exit(1), valueOf: () => process.exit(1), strategy: () => process.exit(1) })`,
  );
  const unexpectedShutdown = { strategy: 'retry', attempts: 2, valueOf: { strategy: 'reject' } };
  const worker = await startWorker(t, {
    script,
    unexpectedShutdown,
    timeout: {},
    restart: AT_ONCE,
  });
  await assert.rejects(worker.send('toString'), { attempts: 2 });
  await assert.rejects(worker.send('strategy'), { attempts: 2 });
  await assert.rejects(worker.send('valueOf'), { attempts: 1 });
});
