import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';

import { WorkerClosedError, WorkerCrashedError, WorkerTimeoutError } from 'sturdy-workers';

import { Watched } from './support/collected.mjs';
import {
  abandon,
  AT_ONCE,
  DRIVERS,
  failureOf,
  needsSignals,
  nextEvent,
  RETRY,
  runHost,
  runIn,
  scratch,
  startPool,
  startRuntime,
  starts,
  startWorker,
  times,
} from './support/index.mjs';

function assertEnded(error, why) {
  assert.ok(error instanceof WorkerClosedError, error);
  assert.equal(error.code, 'ERR_WORKER_LEASE_ENDED');
  assert.match(error.message, why);
}

async function endOf({ signal }) {
  // An idle lease does not keep this process alive.
  const alive = setInterval(() => {}, 60_000);
  if (!signal.aborted) await once(signal, 'abort');
  clearInterval(alive);
  return signal.reason;
}

for (const driver of DRIVERS) {
  describe(`a lease on a ${driver}`, () => {
    test('has its worker to itself, for calls, streams and proxies', async (t) => {
      const pool = await startPool(t, { driver, size: 2 });
      const lease = await pool.acquire();
      const own = await Promise.all([...times(10, () => lease.send('id')), lease.proxy().id()]);
      const others = await Promise.all(times(50, () => pool.send('id')));
      assert.equal(new Set(own).size, 1);
      assert.ok(!others.includes(own[0]));
      assert.equal(lease.pid, driver === 'process' ? await lease.send('pid') : undefined);

      const items = [];
      for await (const item of lease.stream('count', { to: 3 })) items.push(item);
      assert.deepEqual(items, [1, 2, 3]);
    });

    test('runs its calls together in one place, past a full queue', async (t) => {
      const pool = await startPool(t, { driver, size: 1, maxQueue: 1 });
      const lease = await pool.acquire();
      const queued = pool.send('echo', 'queued');
      const started = starts(pool, 3);
      const held = times(3, (index) => lease.send('held', index));
      await started;
      await lease.send('open');
      assert.deepEqual(
        (await Promise.all(held)).map(({ value }) => value),
        [0, 1, 2],
      );
      assert.equal(pool.snapshot().queued, 1);
      lease.release();
      assert.equal(await queued, 'queued');
    });

    test('ends with a crash, and its calls are neither retried nor resent', async (t) => {
      const { dir, log } = scratch(t);
      const options = { unexpectedShutdown: RETRY, resendUnstarted: true, workerData: { dir } };
      const worker = await startWorker(t, { driver, ...options });
      const lease = await worker.acquire();
      const [running, unstarted] = await Promise.all([
        failureOf(lease.send('flaky', { times: 1 })),
        failureOf(lease.send('record', 'ran')),
      ]);
      assert.ok(running instanceof WorkerCrashedError);
      assert.deepEqual([running.started, running.maxAttempts], [true, 1]);
      assert.ok(unstarted.started === false || unstarted.code === 'ERR_WORKER_LEASE_ENDED');
      assertEnded(await endOf(lease), /crashed \(exit code 1/);
      assertEnded(await failureOf(lease.send('record', 'ran')), /crashed/);
      assertEnded(await failureOf(lease.stream('count', { to: 1 }).next()), /crashed/);
      await worker.send('id');
      assert.deepEqual(log(), []);
    });

    test('ends when a blocked handler gets its worker killed', async (t) => {
      const worker = await startWorker(t, { driver, cancelGraceMs: 0 });
      const lease = await worker.acquire();
      await abandon(worker, (options) => lease.send('spin', undefined, options));
      assertEnded(await endOf(lease), /after a timeout/);
      assertEnded(await failureOf(lease.send('id')), /after a timeout/);
    });

    test('ends when its worker retires, after that call has its result', async (t) => {
      const worker = await startWorker(t, { driver });
      const lease = await worker.acquire();
      assert.equal(await runIn(lease, "() => (context.retire(), 'result')"), 'result');
      assertEnded(await failureOf(lease.send('id')), /retired/);
      assertEnded(await endOf(lease), /retired/);
    });

    test('keeps its process through a reload, which ends after the release', async (t) => {
      const worker = await startWorker(t, { driver });
      const lease = await worker.acquire();
      const old = await lease.send('id');
      await worker.reload();
      assert.notEqual(await worker.send('id'), old);
      assert.equal(await lease.send('id'), old);
      const exited = nextEvent(worker, 'exit');
      lease.release();
      assert.equal((await exited).cause, 'reload');
    });
  });
}

test('a lease keeps its process past the recycling limit', async (t) => {
  const pool = await startPool(t, { size: 1, recycleAfter: { messages: 3 } });
  const lease = await pool.acquire();
  for (let count = 0; count < 10; count++) assert.equal(await lease.send('pid'), lease.pid);
  await lease[Symbol.asyncDispose]();
  assert.notEqual(await pool.send('pid'), lease.pid);
});

test('an idle lease learns that its worker was killed', needsSignals, async (t) => {
  const pool = await startPool(t, { size: 1, restart: AT_ONCE });
  const lease = await pool.acquire();
  process.kill(lease.pid, 'SIGKILL');
  const reason = await endOf(lease);
  assertEnded(reason, /SIGKILL/);
  assert.ok(reason.cause instanceof WorkerCrashedError);
  assert.notEqual((await pool.acquire()).pid, lease.pid);
});

test('a release lets sent calls finish, refuses later ones, and may be repeated', async (t) => {
  const middleware = [async (message) => (await nextTurn(), message)];
  const pool = await startPool(t, { size: 1, middleware });
  const lease = await pool.acquire();
  const sent = lease.send('echo', 'sent');
  lease.release();
  lease.release();
  assertEnded(lease.signal.reason, /released/);
  assertEnded(await failureOf(lease.send('id')), /released/);
  assert.equal(await sent, 'sent');
  assert.equal(await pool.send('echo', 'next'), 'next');
});

test('a lease does not wait for calls that are in middleware and queue behind it', async (t) => {
  const middleware = [async (message) => (await nextTurn(), message)];
  const pool = await startPool(t, { size: 1, maxQueue: 1, middleware });
  const lease = await pool.acquire();
  const queued = pool.send('echo', 'queued');
  assert.deepEqual(await Promise.all(times(3, (index) => lease.send('echo', index))), [0, 1, 2]);
  lease.release();
  assert.equal(await queued, 'queued');
});

test('middleware gets a lease past a full queue and during a drain', async (t) => {
  const tokens = [];
  async function fetchToken({ payload }, direction) {
    if (payload !== 'needs a token' || direction !== 'outgoing') return;
    await nextTurn();
    const lease = await pool.acquire();
    tokens.push(await lease.send('echo', 'token'));
    lease.release();
  }
  const pool = await startPool(t, { size: 1, maxQueue: 1, middleware: fetchToken });
  const holder = await pool.acquire();
  const first = pool.send('echo', 'needs a token');
  await nextTurn();
  holder.release();
  await first;
  await Promise.all([pool.send('echo', 'needs a token'), pool.close({ drain: true })]);
  assert.deepEqual(tokens, ['token', 'token']);
});

test('leases wait by priority, and a signal ends only the wait', async (t) => {
  const pool = await startPool(t, { size: 1 });
  const controller = new AbortController();
  const { signal } = controller;
  const first = await pool.acquire({ signal });
  const order = [];
  const take = (priority) =>
    pool.acquire({ priority }).then((lease) => (order.push(priority), lease.release()));
  const waiting = [take(1), take(3), take(2)];
  const aborted = failureOf(pool.acquire({ signal }));
  controller.abort(new Error('no longer needed'));
  assert.equal((await aborted).message, 'no longer needed');
  assert.equal(await first.send('echo', 1), 1);
  first.release();
  await Promise.all(waiting);
  assert.deepEqual(order, [3, 2, 1]);
});

test('affinity gives a lease the worker of the calls with that key', async (t) => {
  const pool = await startPool(t, { size: 2 });
  for (const affinity of ['a', 'b', 'c', 'd']) {
    const lease = await pool.acquire({ affinity });
    lease.release();
    assert.equal(await pool.send('pid', undefined, { affinity }), lease.pid);
  }
});

test('a wait behind an idle lease ends with the timeout, and says why', async (t) => {
  const pool = await startPool(t, { size: 1, timeout: { WORKER_MESSAGE: 20 } });
  const lease = await pool.acquire();
  for (const waiting of [() => pool.send('id'), () => pool.acquire()]) {
    const error = await failureOf(waiting());
    assert.ok(error instanceof WorkerTimeoutError);
    assert.match(error.message, /behind leases/);
  }
  assert.equal(await lease.send('echo', 1, { timeout: Infinity }), 1);
});

test("a key that waits behind another key's lease is told of maxWorkers", async (t) => {
  const runtime = await startRuntime(t, { maxWorkers: 1 });
  const lease = await runtime.acquire('a');
  const error = await failureOf(runtime.send('b', 'id', undefined, { timeout: 20 }));
  assert.match(error.message, /behind leases.*raise maxInFlight or maxWorkers$/);
  lease.release();
});

test('a drain waits for a lease and takes its calls, and a close ends it', async (t) => {
  const draining = await startWorker(t);
  const lease = await draining.acquire();
  const closed = draining.close({ drain: true });
  assert.ok((await failureOf(draining.acquire())) instanceof WorkerClosedError);
  assert.equal(await lease.send('echo', 1), 1);
  lease.release();
  await closed;

  const closing = await startWorker(t);
  const cutOff = await closing.acquire();
  await closing.close();
  assertEnded(await failureOf(cutOff.send('id')), /closed/);
  assert.ok(cutOff.signal.aborted);
});

test('a key with a lease is not evicted for room, but evict() ends the lease', async (t) => {
  const runtime = startRuntime(t, { maxWorkers: 1 });
  const lease = await runtime.acquire('a');
  const other = runtime.send('b', 'argv');
  assert.deepEqual(await lease.send('argv'), ['a']);
  assert.equal(await lease.send('pid'), lease.pid);
  lease.release();
  assert.deepEqual(await other, ['b']);

  const evicted = await runtime.acquire('b');
  await runtime.evict('b');
  assertEnded(await failureOf(evicted.send('id')), /closed/);
});

test('a dropped lease is released, but not while its proxy is held', async (t) => {
  const pool = await startPool(t, { size: 1 });
  const watched = new Watched();
  const holder = await pool
    .acquire()
    .then((lease) => ({ proxy: watched.add('lease', lease).proxy(), signal: lease.signal }));
  assert.deepEqual(await watched.survivors(), []);
  assert.equal(await holder.proxy.echo(1), 1);

  const queued = pool.send('echo', 'queued');
  watched.add('proxy', holder.proxy);
  holder.proxy = undefined;
  assert.deepEqual(await watched.survivors(), []);
  assert.equal(await queued, 'queued');
  assertEnded(holder.signal.reason, /released/);
});

test('an idle lease does not keep the host alive, but its call does', async (t) => {
  const { ended } = runHost(t, async ({ createPool }, script) => {
    const pool = await createPool({ script, size: 1 });
    globalThis.lease = await pool.acquire();
    console.log(await globalThis.lease.send('run', "() => sleep(20, 'answered')"));
  });
  assert.deepEqual(await ended, { code: 0, signal: null, stdout: 'answered\n', stderr: '' });
});

test('bad options of a lease are refused by name', async (t) => {
  const worker = await startWorker(t);
  await assert.rejects(worker.acquire({ timeout: 1 }), { name: 'TypeError', message: /timeout/ });
  await assert.rejects(worker.acquire({ affinity: 'a' }), /pool only/);
  const lease = await (await startPool(t, { size: 1 })).acquire();
  await assert.rejects(lease.send('id', undefined, { affinity: 'a' }), /affinity/);
  assert.equal(await lease.send('echo', 1), 1);
});
