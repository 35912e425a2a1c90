import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { WorkerCrashedError, WorkerError } from 'sturdy-workers';

import {
  AT_ONCE,
  collect,
  DRIVERS,
  failureOf,
  gone,
  isWindows,
  needsSignals,
  RETRY,
  runIn,
  scratch,
  startPool,
  starts,
  startWorker,
} from './support/index.mjs';

/** How often each way of dying is tried. docs/evidence.md gives the command for 100. */
const REPEATS = Number(process.env.REPEATS ?? 4);

const DEATHS = [
  { how: 0, code: 0, diagnosis: 'exit' },
  { how: 1, code: 1, diagnosis: 'exit' },
  { how: 'SIGKILL', signal: 'SIGKILL', diagnosis: 'signal' },
  { how: 'SIGTERM', signal: 'SIGTERM', diagnosis: 'signal' },
  { how: 'SIGSEGV', signal: 'SIGSEGV', diagnosis: 'signal' },
  { how: 'abort', signal: 'SIGABRT', diagnosis: 'signal' },
  {
    how: 'heap',
    ...(isWindows ? { code: 134 } : { signal: 'SIGABRT' }),
    diagnosis: 'out-of-memory',
  },
  { how: 'throw', code: 1, diagnosis: 'uncaught-exception', cause: 'thrown in a timer' },
  { how: 'reject', code: 1, diagnosis: 'uncaught-exception', cause: 'nobody handles this' },
];

for (const { how, code = null, signal = null, diagnosis, cause } of DEATHS) {
  test(`dying mid-call by ${how} is explained`, signal ? needsSignals : {}, async (t) => {
    const execArgv = ['--max-old-space-size=24'];
    const worker = await startWorker(t, { execArgv, restart: AT_ONCE, name: 'risky' });
    const crashes = collect(worker, 'crash');
    for (let round = 1; round <= REPEATS; round++) {
      const pid = await worker.send('pid');
      const error = await failureOf(worker.send('die', how));
      assert.ok(error instanceof WorkerCrashedError && error instanceof WorkerError);
      const { stderrTail, ...fields } = error;
      assert.deepEqual(fields, {
        code: 'ERR_WORKER_CRASHED',
        reason: { type: 'exit', code, signal },
        diagnosis,
        messageType: 'die',
        attempts: 1,
        attempt: 1,
        maxAttempts: 1,
        started: true,
        pid,
        workerName: 'risky',
      });
      const status = signal ? `signal ${signal}` : `exit code ${code}`;
      assert.ok(
        error.message.startsWith(
          `Worker crashed unexpectedly while processing 'die': ${status}, diagnosis: ${diagnosis}`,
        ),
      );
      assert.equal(error.cause?.message, cause);
      assert.ok(stderrTail.includes(cause ?? (how === 'heap' ? 'out of memory' : '')));
      assert.equal(crashes.length, round, 'exit, error and close of one process are one crash');
    }
  });
}

test('words on stderr alone do not make a diagnosis', async (t) => {
  const worker = await startWorker(t);
  const call = runIn(
    worker,
    () => (console.error('FATAL ERROR: JavaScript heap out of memory'), die(3)),
  );
  await assert.rejects(call, { diagnosis: 'exit', stderrTail: /out of memory/ });
});

test('a script that handles its uncaught errors lives on', async (t) => {
  const worker = await startWorker(t);
  const survive = () =>
    new Promise((resolve) => (process.on('uncaughtException', resolve), die('throw')));
  assert.equal((await runIn(worker, survive)).message, 'thrown in a timer');
  await assert.rejects(worker.send('die', 2), { diagnosis: 'exit' });
});

test('a subprocess that holds the pipes neither delays the news nor survives', async (t) => {
  const worker = await startWorker(t);
  const pid = await runIn(
    worker,
    () => spawn(process.execPath, ['-e', 'setInterval(() => {}, 1e3)'], { stdio: 'inherit' }).pid,
  );
  await assert.rejects(worker.send('die', 5), { reason: { type: 'exit', code: 5, signal: null } });
  await gone(pid);
});

test(
  'a subprocess that left the process group and holds the socket does not delay the news',
  needsSignals,
  async (t) => {
    const worker = await startWorker(t);
    const pid = await runIn(
      worker,
      () => spawn('sleep', ['600'], { stdio: [0, 1, 2, 3], detached: true }).pid,
    );
    t.after(() => process.kill(pid, 'SIGKILL'));
    await assert.rejects(worker.send('die', 5), {
      reason: { type: 'exit', code: 5, signal: null },
    });
  },
);

test('a pool says which worker crashed', async (t) => {
  const pool = await startPool(t, { size: 2 });
  const held = pool.send('held');
  await starts(pool);
  await assert.rejects(pool.send('die'), { workerIndex: 1 });
  const closed = assert.rejects(held, { code: 'ERR_WORKER_CLOSED' });
  await pool.close();
  await closed;
});

test('a thread that exhausts its heap is explained', async (t) => {
  const worker = await startWorker(t, {
    driver: 'thread',
    resourceLimits: { maxOldGenerationSizeMb: 32 },
  });
  await assert.rejects(
    runIn(worker, () => {
      for (;;) kept.push({ at: kept.length });
    }),
    { diagnosis: 'out-of-memory', pid: undefined },
  );
  assert.equal(await worker.send('echo', 1), 1);
});

for (const driver of DRIVERS) {
  describe(`crashes, ${driver} driver`, () => {
    test('an uncaught error is the cause', async (t) => {
      const worker = await startWorker(t, { driver });
      const error = await failureOf(worker.send('die', 'throw'));
      assert.equal(error.diagnosis, 'uncaught-exception');
      assert.ok(error.cause instanceof RangeError);
      assert.match(error.stderrTail, /thrown in a timer/);
    });

    test('a 10 MB reply written just before death is delivered, once', async (t) => {
      const { dir, log } = scratch(t);
      const worker = await startWorker(t, {
        driver,
        workerData: { dir },
        unexpectedShutdown: RETRY,
        restart: AT_ONCE,
      });
      for (let round = 1; round <= 3; round++) {
        const reply = await runIn(
          worker,
          () => (log('ran'), queueMicrotask(() => process.exit(1)), Buffer.alloc(1e7, 9)),
        );
        assert.ok(reply.equals(Buffer.alloc(1e7, 9)));
        assert.equal(log().length, round);
      }
    });

    test('reject hits all calls that were handed over, and says which had started', async (t) => {
      const { dir, log, write } = scratch(t);
      const worker = await startWorker(t, { driver, workerData: { dir } });
      const calls = [
        worker.send('never'),
        runIn(worker, () => {
          while (!exists('go')) block(2);
          die();
        }),
        worker.send('record', 'must not run'),
      ];
      write('go');
      const errors = await Promise.all(calls.map(failureOf));
      assert.deepEqual(
        errors.map(({ messageType, started, attempts }) => [messageType, started, attempts]),
        [
          ['never', true, 1],
          ['run', true, 1],
          ['record', false, 0],
        ],
      );
      await worker.send('record', 'the handle works on');
      assert.deepEqual(log(), ['the handle works on']);
    });

    test('resendUnstarted resends what had not started', async (t) => {
      const { dir, log, write } = scratch(t);
      const worker = await startWorker(t, { driver, workerData: { dir }, resendUnstarted: true });
      const dying = runIn(worker, () => {
        while (!exists('go')) block(2);
        die();
      });
      const waiting = worker.send('record', 'once');
      write('go');
      await assert.rejects(dying, { started: true });
      await waiting;
      assert.deepEqual(log(), ['once']);
    });

    test('calls in the host queue stay queued', async (t) => {
      const worker = await startWorker(t, { driver, maxInFlight: 1 });
      const [dying, ...queued] = [
        worker.send('die'),
        worker.send('echo', 1),
        worker.send('echo', 2),
      ];
      await assert.rejects(dying, WorkerCrashedError);
      assert.deepEqual(await Promise.all(queued), [1, 2]);
    });
  });
}
