import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { WorkerClosedError } from 'sturdy-workers';

import {
  collect,
  DRIVERS,
  events,
  failureOf,
  gone,
  isAlive,
  needsSignals,
  nextEvent,
  noStacksIfEmulated,
  RETRY,
  runIn,
  scratch,
  starts,
  startWorker,
} from './support/index.mjs';

const codesOf = (exits) => exits.map(({ code, signal }) => signal ?? code);

for (const driver of DRIVERS) {
  describe(`closing, ${driver} driver`, () => {
    async function withHooks(t, hooks, options) {
      const files = scratch(t);
      const worker = await startWorker(t, {
        driver,
        workerData: { dir: files.dir, hooks },
        ...options,
      });
      return {
        ...files,
        worker,
        exits: collect(worker, 'exit'),
        crashes: collect(worker, 'crash'),
      };
    }

    test('close rejects pending calls, never retries, and is harmless twice', async (t) => {
      const { worker, exits, crashes } = await withHooks(t, [], {
        unexpectedShutdown: RETRY,
        maxInFlight: 1,
        ...noStacksIfEmulated,
      });
      const errors = Promise.all(
        [worker.send('held'), worker.send('echo', 'queued')].map(failureOf),
      );
      await starts(worker);
      const { pid } = worker;
      const closing = [worker.close(), worker.close()];
      assert.equal(worker.isActive, false);
      for (const error of await errors) {
        assert.ok(error instanceof WorkerClosedError);
        assert.deepEqual([error.message, error.code], ['Worker closed', 'ERR_WORKER_CLOSED']);
      }
      await Promise.all([...closing, worker.close()]);
      if (pid) assert.equal(isAlive(pid), false);
      assert.deepEqual(
        [crashes, exits],
        [[], [{ pid, code: 0, signal: null, expected: true, cause: 'close' }]],
      );
      for (const late of [
        worker.send('echo'),
        worker.reload(),
        worker.restart(),
        worker.stream('count').next(),
      ]) {
        await assert.rejects(late, { name: 'WorkerClosedError', message: 'Worker is not active' });
      }
      await worker.close();
    });

    test('a call that close rejected does not start afterwards', async (t) => {
      const { worker, write, log } = await withHooks(t, []);
      const calls = [
        worker.send('untilFile', { name: 'go', blocking: true }),
        worker.send('record', 'ran'),
      ];
      await starts(worker);
      const closing = worker.close();
      await Promise.all(calls.map(failureOf));
      // Over the socket, the order reaches the worker through another thread.
      await new Promise((resolve) => setTimeout(resolve, 200));
      write('go');
      await closing;
      assert.deepEqual(log(), []);
    });

    test('drain finishes accepted calls, retries included, and refuses new ones', async (t) => {
      const { worker, write } = await withHooks(t, [], {
        maxInFlight: 1,
        unexpectedShutdown: RETRY,
      });
      const calls = Promise.all([
        worker.send('untilFile', { name: 'go' }),
        worker.send('flaky', { times: 1 }),
      ]);
      const closing = worker[Symbol.asyncDispose]();
      assert.equal(worker.state, 'draining');
      await assert.rejects(worker.send('echo'), { message: 'Worker is not active' });
      write('go');
      assert.equal((await calls)[1].attempt, 2);
      await closing;
      assert.equal(worker.state, 'stopped');
    });

    test('drain gives up at the deadline, and a plain close cuts it short', async (t) => {
      for (const shutdownTimeoutMs of [100, 600_000]) {
        const worker = await startWorker(t, { driver, shutdownTimeoutMs, ...noStacksIfEmulated });
        const message = shutdownTimeoutMs > 100 ? 'Worker closed' : /^Worker closed, because/;
        const rejected = assert.rejects(worker.send('never'), { message });
        await Promise.all([
          rejected,
          worker.close({ drain: true }),
          shutdownTimeoutMs > 100 && worker.close(),
        ]);
      }
    });

    test('hooks run once, in order, past one that throws', async (t) => {
      const { worker, log, exits } = await withHooks(t, ['slow', 'throws', 'log']);
      await worker.close();
      assert.deepEqual([log(), codesOf(exits)], [['slow', 'close'], [1]]);
      assert.match(worker.stderrTail, /hook failed/);
    });

    test('hooks hear of a reload and a recycling, and exit with 0', async (t) => {
      const { worker, log, exits } = await withHooks(t, ['log'], { recycleAfter: { messages: 1 } });
      await worker.reload();
      await Promise.all([nextEvent(worker, 'exit'), worker.send('echo')]);
      assert.deepEqual(
        [log(), codesOf(exits)],
        [
          ['reload', 'recycle'],
          [0, 0],
        ],
      );
    });

    for (const [how, cause] of [
      ['throw', 'uncaught-exception'],
      ['reject', 'unhandled-rejection'],
    ]) {
      test(`hooks run on an ${cause}, and the exit code is 1`, async (t) => {
        const { worker, log } = await withHooks(t, ['slow', 'log']);
        const error = await failureOf(worker.send('die', how));
        assert.deepEqual(
          [log(), error.reason.code, error.diagnosis],
          [['slow', cause], 1, 'uncaught-exception'],
        );
        assert.ok(error.stderrTail.includes(error.cause.message));
      });
    }

    test('server.stop runs the hooks, lets its caller answer, and counts as a crash', async (t) => {
      const { worker, log } = await withHooks(t, ['log']);
      const crash = nextEvent(worker, 'crash');
      const stop = async () => [server.isRunning, await server.stop(), server.isRunning];
      assert.deepEqual(await runIn(worker, stop), [true, undefined, false]);
      assert.deepEqual([(await crash).reason.code, log()], [0, ['stop']]);
    });

    test('a hook that never ends, or blocks, cannot hold close up', async (t) => {
      const waiting = await withHooks(t, ['hangs'], { shutdownTimeoutMs: 2000 });
      const blocking = await withHooks(t, ['spins'], { shutdownTimeoutMs: 200 });
      await Promise.all([waiting.worker.close(), blocking.worker.close()]);
      for (const { worker, exits, crashes } of [waiting, blocking]) {
        assert.deepEqual([worker.state, exits.length, crashes], ['stopped', 1, []]);
        assert.notEqual(exits[0].code, 0);
      }
    });

    test("close aborts running handlers' signals", async (t) => {
      const { worker } = await withHooks(t, ['slow']);
      const call = failureOf(worker.send('untilAborted'));
      await starts(worker);
      const [[message]] = await Promise.all([events(worker, 'message', 1), worker.close(), call]);
      assert.deepEqual(message, { aborted: 'WorkerClosedError' });
    });
  });
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGQUIT', 'SIGHUP']) {
  test(
    `${signal} runs a worker's hooks once; without hooks it has its default effect`,
    needsSignals,
    async (t) => {
      const { dir, log } = scratch(t);
      const hooked = await startWorker(t, { workerData: { dir, hooks: ['log', 'slow'] } });
      const twice = runIn(hooked, `() => (die('${signal}'), die('${signal}'))`);
      await assert.rejects(twice, { reason: { type: 'exit', code: 0, signal: null } });
      assert.deepEqual(log(), [`signal ${signal}`, 'slow']);
      await assert.rejects((await startWorker(t)).send('die', signal), {
        reason: { type: 'exit', code: null, signal },
      });
    },
  );
}

test(
  'a stopped worker that ignores SIGTERM is killed at the deadline, with its subprocess',
  needsSignals,
  async (t) => {
    const worker = await startWorker(t, { shutdownTimeoutMs: 100 });
    const exits = collect(worker, 'exit');
    const subprocess = await runIn(
      worker,
      () => (process.on('SIGTERM', () => {}), spawn('sleep', ['600']).pid),
    );
    process.kill(worker.pid, 'SIGSTOP');
    await worker.close();
    assert.deepEqual(codesOf(exits), ['SIGKILL']);
    await gone(subprocess);
  },
);

test(
  'a worker whose hook blocks after a signal is killed at the deadline',
  needsSignals,
  async (t) => {
    const worker = await startWorker(t, {
      workerData: { hooks: ['spins'] },
      shutdownTimeoutMs: 100,
    });
    await assert.rejects(worker.send('die', 'SIGTERM'), {
      reason: { type: 'exit', code: null, signal: 'SIGKILL' },
    });
  },
);
