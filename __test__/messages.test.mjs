import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { describe, test } from 'node:test';

import * as library from 'sturdy-workers';

import {
  DRIVERS,
  failureOf,
  nextEvent,
  RETRY,
  runIn,
  scratch,
  starts,
  startWorker,
} from './support/index.mjs';

const { WorkerError, WorkerMessageError } = library;

for (const driver of DRIVERS) {
  describe(`messages, ${driver} driver`, () => {
    test('messages start in the order sent, also past the size of the ring', async (t) => {
      const worker = await startWorker(t, { driver });
      const sizes = Array.from({ length: 300 }, (_, index) => (index % 50 === 7 ? 5e6 : index));
      const order = [];
      await Promise.all(
        sizes.map(async (size, index) => {
          const reply = await worker.send('echo', Buffer.alloc(size, index));
          assert.ok(reply.equals(Buffer.alloc(size, index)));
          order.push(index);
        }),
      );
      assert.deepEqual(order, [...sizes.keys()]);
    });

    test('async handlers overlap', async (t) => {
      const worker = await startWorker(t, { driver });
      const calls = [1, 2, 3].map((value) => worker.send('held', value));
      await starts(worker, 3);
      assert.equal(worker.snapshot().inFlight, 3);
      await worker.send('open');
      assert.deepEqual(
        (await Promise.all(calls)).map(({ value }) => value),
        [1, 2, 3],
      );
    });

    test('a thrown error arrives whole, and is neither a crash nor retried', async (t) => {
      const { dir, log } = scratch(t);
      const worker = await startWorker(t, {
        driver,
        workerData: { dir },
        unexpectedShutdown: RETRY,
      });
      const error = await failureOf(
        runIn(worker, () => {
          log('ran');
          class PaymentError extends TypeError {
            name = 'PaymentError';
          }
          const cause = Object.assign(new Error('declined'), { code: 'E_BANK' });
          const thrown = new PaymentError('no money', { cause });
          throw Object.assign(thrown, { code: 'E_PAY', cents: 10n, self: thrown, retry() {} });
        }),
      );
      assert.ok(error instanceof TypeError);
      assert.deepEqual(
        [error.name, error.message, error.code, error.cents],
        ['PaymentError', 'no money', 'E_PAY', 10n],
      );
      assert.deepEqual([error.cause.message, error.cause.code], ['declined', 'E_BANK']);
      assert.equal(error.self, error);
      assert.equal(error.retry, '[Function: retry]');
      assert.match(error.stack, /worker\.mjs/);
      assert.deepEqual(log(), ['ran']);
      assert.equal(worker.snapshot().totals.crashes, 0);
    });

    test('anything can be thrown', async (t) => {
      const worker = await startWorker(t, { driver });
      assert.equal(await failureOf(runIn(worker, "() => { throw 'text' }")), 'text');
      assert.equal(await failureOf(runIn(worker, () => Promise.reject())), undefined);
      assert.deepEqual(await failureOf(runIn(worker, () => Promise.reject({ status: 1n }))), {
        status: 1n,
      });
      const several = await failureOf(
        runIn(worker, () => Promise.any([Promise.reject(new RangeError('one')), Promise.reject()])),
      );
      assert.ok(several instanceof AggregateError && several.errors[0] instanceof RangeError);
      const aborted = await failureOf(runIn(worker, () => AbortSignal.abort().throwIfAborted()));
      assert.deepEqual([aborted.name, aborted.code], ['AbortError', 20]);
      assert.ok(
        (await failureOf(runIn(worker, () => Promise.reject(Symbol())))) instanceof
          WorkerMessageError,
      );
    });

    test('an unknown type rejects that call and names the known ones', async (t) => {
      const worker = await startWorker(t, { driver });
      for (const type of ['nope', 'toString', '__proto__', 'constructor', '型']) {
        await assert.rejects(worker.send(type), {
          name: 'WorkerMessageError',
          code: 'ERR_WORKER_MESSAGE',
          message: new RegExp(`Unknown message type '${type}'.*echo`),
        });
      }
      assert.equal(await worker.send('echo', 1), 1);
    });

    test('send rejects instead of throwing', async (t) => {
      const worker = await startWorker(t, { driver });
      await assert.rejects(worker.send(42), /TypeError: The message type must be a string.*42/);
      await assert.rejects(
        worker.send('echo', 1, { timeuot: 5 }),
        /TypeError: Unknown option 'timeuot'/,
      );
      await assert.rejects(worker.send('echo', 1, { timeout: -1 }), /RangeError.*timeout.*-1/);
      await assert.rejects(worker.send('echo', 1, null), TypeError);
    });

    test('the payload is captured at send, for every attempt', async (t) => {
      const worker = await startWorker(t, { driver, unexpectedShutdown: RETRY });
      const value = { list: [1], bytes: Buffer.alloc(100_000, 1) };
      const call = worker.send('flaky', { times: 1, value });
      value.list.push(2);
      value.bytes.fill(2);
      assert.deepEqual((await call).value, { list: [1], bytes: Buffer.alloc(100_000, 1) });
    });

    test('args, env and workerData reach the worker', async (t) => {
      const workerData = { when: new Date(5), large: Buffer.alloc(5e6, 3) };
      const worker = await startWorker(t, {
        driver,
        args: ['--flag', 'a b'],
        env: { ADDED: 'yes' },
        workerData,
      });
      assert.deepEqual(await worker.send('argv'), ['--flag', 'a b']);
      assert.deepEqual(await runIn(worker, () => [process.env.ADDED, process.env.PATH]), [
        'yes',
        process.env.PATH,
      ]);
      assert.deepEqual(await worker.send('data'), workerData);
    });

    test('server.emit raises a message event, even from an idle worker', async (t) => {
      const worker = await startWorker(t, { driver });
      const message = nextEvent(worker, 'message');
      await runIn(worker, () => void setTimeout(() => server.emit(new Set([1n])), 20));
      assert.deepEqual(await message, new Set([1n]));
    });

    test('timers and I/O keep running on both sides under load', async (t) => {
      const worker = await startWorker(t, { driver });
      let fired = 0;
      worker.on('message', () => setTimeout(() => fired++, 1));
      await runIn(
        worker,
        () => void setTimeout(() => fs.stat('.', () => server.emit('fired')), 20),
      );
      const keepBusy = async () => {
        // oxlint-disable-next-line no-unmodified-loop-condition
        while (fired === 0) await worker.send('echoAsync', 1);
      };
      await Promise.all(Array.from({ length: 64 }, keepBusy));
      assert.equal(fired, 1);
    });

    test('getters are current', async (t) => {
      const worker = await startWorker(t, { driver, name: 'thumbs' });
      assert.deepEqual(
        [worker.name, worker.state, worker.isActive, worker.isConnected],
        ['thumbs', 'ready', true, true],
      );
      assert.equal(worker.pid, driver === 'thread' ? undefined : await worker.send('pid'));
      await worker.close();
      assert.deepEqual(
        [worker.state, worker.isActive, worker.isConnected, worker.pid],
        ['stopped', false, false, undefined],
      );
    });
  });
}

test('import and require give the same classes', () => {
  const required = createRequire(import.meta.url)('sturdy-workers');
  assert.deepEqual(Object.keys(required).toSorted(), Object.keys(library).toSorted());
  for (const name of Object.keys(required)) assert.equal(required[name], library[name]);
  assert.ok(new required.WorkerClosedError('closed') instanceof WorkerError);
});
