import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import {
  AT_ONCE,
  blockFor,
  blockUntil,
  collect,
  DRIVERS,
  events,
  failureOf,
  gone,
  isAlive,
  needsSignals,
  nextEvent,
  packageRoot,
  RETRY,
  runIn,
  scratch,
  starts,
  startWorker,
  until,
} from './support/index.mjs';

describe('supervision', { concurrency: 2 }, () => {
  test('an idle worker outlives its start-up timeout and its watchdog', async (t) => {
    const limits = { timeout: { WORKER_STARTUP: 3000 }, unresponsiveAfterMs: 1000 };
    const worker = await startWorker(t, limits);
    const pid = await worker.send('pid');
    // A later worker with the same limits never gets ready. Its end shows that both have passed.
    const script = scratch(t).write('never-ready.cjs', 'setInterval(() => {}, 1000);');
    await assert.rejects(startWorker(t, { ...limits, script }), /timed out/);
    assert.equal(await worker.send('pid'), pid);
    assert.equal(worker.snapshot().totals.crashes, 0);
  });

  for (const driver of DRIVERS) {
    describe(`${driver} driver`, { concurrency: 1 }, () => {
      test('one crash too many fails the worker, and restart() revives it', async (t) => {
        const restart = { maxCrashes: 2, delayMs: 1 };
        const worker = await startWorker(t, {
          driver,
          restart,
          maxInFlight: 1,
          unexpectedShutdown: { ...RETRY, attempts: 9 },
        });
        const [crashes, failures] = [collect(worker, 'crash'), collect(worker, 'failed')];
        const errors = await Promise.all([worker.send('die'), worker.send('echo')].map(failureOf));
        errors.push(await failureOf(worker.send('echo')));
        assert.deepEqual(
          errors.map(({ name, code, started, attempts }) => [name, code, started, attempts]),
          [
            [true, 3],
            [false, 0],
            [false, 0],
          ].map((rest) => ['WorkerCrashedError', 'ERR_WORKER_CRASH_LOOP', ...rest]),
        );
        assert.deepEqual(
          crashes.map(({ action, recentCrashes }) => [action, recentCrashes]),
          [
            ['restart', 1],
            ['restart', 2],
            ['fail', 3],
          ],
        );
        assert.deepEqual(
          [worker.state, worker.isActive, failures],
          ['failed', false, [crashes[2]]],
        );
        await worker.restart();
        assert.deepEqual([worker.state, await worker.send('echo', 1)], ['ready', 1]);
      });

      test('a failed worker recovers on a send once its crashes have aged out', async (t) => {
        const worker = await startWorker(t, { driver, restart: { maxCrashes: 0, windowMs: 200 } });
        await assert.rejects(worker.send('die'), { code: 'ERR_WORKER_CRASH_LOOP' });
        // Far beyond the window, since time in which the host gets no core counts as frozen.
        await sleep(1000);
        assert.equal(worker.state, 'failed');
        assert.equal(await worker.send('echo', 1), 1);
      });

      test('with restart off the first crash is final', async (t) => {
        const worker = await startWorker(t, { driver, restart: false });
        await assert.rejects(worker.send('die'), { code: 'ERR_WORKER_CRASHED' });
        await assert.rejects(worker.send('echo'), {
          code: 'ERR_WORKER_CRASH_LOOP',
          message: /restart is off/,
        });
        assert.equal(worker.state, 'failed');
      });

      test('a completed message resets the count, and a second crash in a row waits', async (t) => {
        const worker = await startWorker(t, {
          driver,
          restart: { maxCrashes: 2, delayMs: 600_000 },
        });
        for (let round = 0; round < 4; round++) {
          await worker.send('echo');
          await assert.rejects(worker.send('die'), { code: 'ERR_WORKER_CRASHED' });
        }
        await assert.rejects(worker.send('die'), { code: 'ERR_WORKER_CRASHED' });
        assert.deepEqual(
          [worker.state, worker.pid, worker.isConnected, worker.isActive],
          ['crashed', undefined, false, true],
        );
      });

      test('a script that throws on its second load only serves later calls', async (t) => {
        const script = scratch(t).write(
          'second.cjs',
          `
          const fs = require('fs');
          fs.appendFileSync(__filename + '.loads', 'x');
          if (fs.statSync(__filename + '.loads').size === 2) throw new Error('second load');
          require(${JSON.stringify(packageRoot)}).startWorkerServer({ die: () => process.exit(1), echo: (value) => value });`,
        );
        const worker = await startWorker(t, { driver, script });
        await assert.rejects(worker.send('die'));
        assert.equal(await worker.send('echo', 1), 1);
        assert.match(worker.snapshot().lastCrash.cause.message, /second load/);
      });

      test('a spare takes over without a start, and is replaced', async (t) => {
        const { dir, write, remove } = scratch(t);
        const worker = await startWorker(t, {
          driver,
          standby: 1,
          workerData: { dir },
          unexpectedShutdown: RETRY,
          restart: AT_ONCE,
        });
        assert.equal(worker.snapshot().standby, 1);
        write('broken');
        assert.equal((await worker.send('flaky', { times: 1 })).attempt, 2);
        remove('broken');
        await until(() => worker.snapshot().standby === 1);
        assert.equal(worker.snapshot().totals.crashes, 1);
      });

      test('the watchdog kills a silent event loop', async (t) => {
        const worker = await startWorker(t, { driver, unresponsiveAfterMs: 1000 });
        await assert.rejects(worker.send('spin'), { diagnosis: 'unresponsive', started: true });
        assert.equal(await worker.send('echo', 1), 1);
      });

      test('a blocked host blames no healthy worker, not even one that it holds up', async (t) => {
        const { dir } = scratch(t);
        const worker = await startWorker(t, {
          driver,
          workerData: { dir },
          unresponsiveAfterMs: 1500,
          timeout: 1500,
        });
        const calls = [
          runIn(worker, () => sleep(10, 'slept')),
          runIn(worker, () => Buffer.alloc(1e7)),
          runIn(worker, () => {
            for (let event = 0; event < 100; event++) server.emit(Buffer.alloc(1e5));
          }),
        ];
        blockFor(2500);
        assert.equal((await Promise.all(calls))[0], 'slept');
        assert.equal(worker.snapshot().totals.crashes, 0);
      });

      for (const [limit, expected] of [
        [{ timeout: 300, cancelGraceMs: 100 }, { name: 'WorkerTimeoutError' }],
        [{ unresponsiveAfterMs: 300 }, { diagnosis: 'unresponsive' }],
      ]) {
        test(`${Object.keys(limit)[0]} stops a loop that floods a slow listener`, async (t) => {
          const worker = await startWorker(t, { driver, ...limit });
          const exited = nextEvent(worker, 'exit');
          worker.on('message', () => blockFor(3));
          const call = runIn(worker, () => {
            for (;;) server.emit(Buffer.alloc(1e5));
          });
          await assert.rejects(call, expected);
          await exited;
        });
      }

      test('a worker that floods a blocked host has to wait', async (t) => {
        const { dir, log } = scratch(t);
        const worker = await startWorker(t, { driver, workerData: { dir } });
        const messages = collect(worker, 'message');
        const call = runIn(worker, () => {
          for (let event = 0; event < 500; event++) {
            log(event);
            server.emit([event, Buffer.alloc(1e5)]);
          }
        });
        blockUntil(() => log().length > 5);
        blockFor(400);
        assert.ok(log().length < 100, `${log().length} events of 100 kB were taken in`);
        await call;
        assert.deepEqual(
          messages.map(([event]) => event),
          [...Array(500).keys()],
        );
      });

      test('it has to wait even when it is due to be killed', async (t) => {
        const { dir, log } = scratch(t);
        const worker = await startWorker(t, { driver, workerData: { dir }, shutdownTimeoutMs: 1 });
        const call = runIn(worker, () => {
          for (let event = 0; event < 500; event++) {
            log(event);
            server.emit(Buffer.alloc(1e5));
          }
        });
        blockUntil(() => log().length > 5);
        const closed = worker.close();
        blockFor(400);
        assert.ok(log().length < 100, `${log().length} events of 100 kB were taken in`);
        await Promise.all([assert.rejects(call, { code: 'ERR_WORKER_CLOSED' }), closed]);
      });

      test('recycling after a number of messages fails nothing', async (t) => {
        const worker = await startWorker(t, { driver, recycleAfter: { messages: 4 } });
        const ids = await Promise.all(Array.from({ length: 12 }, () => worker.send('id')));
        assert.deepEqual(
          ids,
          [0, 4, 8].flatMap((first) => Array(4).fill(ids[first])),
        );
        assert.deepEqual([new Set(ids).size, worker.snapshot().totals.crashes], [3, 0]);
      });
    });
  }
});

test('supervision goes on while the host is blocked: crash, retry and queue', async (t) => {
  const { dir, log } = scratch(t);
  const worker = await startWorker(t, {
    workerData: { dir },
    unexpectedShutdown: RETRY,
    maxInFlight: 1,
  });
  const calls = [
    worker.send('flaky', { times: 1 }),
    worker.send('record', 'a'),
    worker.send('record', 'b'),
  ];
  blockUntil(() => log().length === 2);
  assert.equal(worker.snapshot().crashes.length, 1, 'a snapshot shows the crash at once');
  assert.equal((await Promise.all(calls))[0].attempt, 2);
});

test('a long queue runs to its end while the host is blocked', async (t) => {
  const { dir, log } = scratch(t);
  const worker = await startWorker(t, { workerData: { dir }, maxInFlight: 1 });
  const calls = Array.from({ length: 2000 }, (_, line) => worker.send('record', line));
  blockUntil(() => log().length === calls.length);
  await Promise.all(calls);
});

test('a spare that dies is replaced, and is no crash', async (t) => {
  const { write, log, path } = scratch(t);
  const script = write(
    'logs.cjs',
    `require('fs').appendFileSync(${JSON.stringify(path('log'))}, process.pid + '\\n');
    require(${JSON.stringify(packageRoot)}).startWorkerServer({})`,
  );
  const worker = await startWorker(t, { script, standby: 1 });
  const { pid } = worker;
  process.kill(
    log()
      .map(Number)
      .find((other) => other !== pid),
    'SIGKILL',
  );
  await until(() => log().length === 3 && worker.snapshot().standby === 1);
  assert.deepEqual([worker.pid, worker.snapshot().totals.crashes], [pid, 0]);
  await worker.close();
  assert.deepEqual(log().map(Number).filter(isAlive), []);
});

test('the watchdog kills a stopped process', needsSignals, async (t) => {
  const worker = await startWorker(t, { unresponsiveAfterMs: 1000 });
  process.kill(worker.pid, 'SIGSTOP');
  const { diagnosis, reason } = await nextEvent(worker, 'crash');
  assert.deepEqual([diagnosis, reason.signal], ['unresponsive', 'SIGKILL']);
});

test('the memory limit catches Buffers that grow inside a blocked handler, and kills the tree', async (t) => {
  const worker = await startWorker(t, { maxMemoryMb: 200 });
  const subprocess = await runIn(
    worker,
    () => spawn(process.execPath, ['-e', 'setInterval(() => {}, 1e3)']).pid,
  );
  const grow = () => {
    while (kept.push(Buffer.alloc(1e7, 1)) < 100) block(5);
    block(Infinity);
  };
  await assert.rejects(runIn(worker, grow), { diagnosis: 'memory-limit' });
  await gone(subprocess);
});

test('recycling by memory lets running calls finish', async (t) => {
  const { dir, write } = scratch(t);
  const worker = await startWorker(t, { workerData: { dir }, recycleAfter: { memoryMb: 200 } });
  const running = worker.send('untilFile', { name: 'go' });
  const [{ id }] = await starts(worker);
  await Promise.all([
    events(worker, 'ready', 1),
    runIn(worker, () => kept.push(Buffer.alloc(250e6, 1))),
  ]);
  assert.notEqual(await worker.send('id'), id);
  write('go');
  assert.deepEqual([(await running).id, worker.snapshot().totals.crashes], [id, 0]);
});
