// Uncaught errors in a worker where other code listens too. ecosystem/sentry.test.mjs has the real SDK.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { DRIVERS, failureOf, packageRoot, scratch, startWorker } from './support/index.mjs';

async function workerAfter(t, setup, { driver, hook = true }) {
  const { write, path, log } = scratch(t);
  const script = write(
    'worker.cjs',
    `const log = (line) => require('fs').appendFileSync(${JSON.stringify(path('log'))}, line + '\\n');
    const fail = () => { throw new RangeError('stray'); };
    ${setup};
    require(${JSON.stringify(packageRoot)}).startWorkerServer(
      {
        fail: () => new Promise(() => setTimeout(fail)),
        survive: () => new Promise((done) => { process.once('uncaughtException', () => done('alive')); setTimeout(fail); }),
        exit: () => process.exit(3),
      },
      { onShutdown: ${hook} ? async ({ type }) => { await new Promise(setImmediate); log(type); } : [] },
    );`,
  );
  return { worker: await startWorker(t, { script, driver }), log };
}

async function assertCrashes(worker) {
  const { diagnosis, reason, cause } = await failureOf(worker.send('fail'));
  assert.deepEqual([diagnosis, reason.code, cause?.message], ['uncaught-exception', 1, 'stray']);
}

for (const driver of DRIVERS) {
  describe(`an uncaught error, ${driver} driver`, () => {
    test('is a crash, and runs the hooks, with node:domain loaded', async (t) => {
      const { worker, log } = await workerAfter(t, `require('domain')`, { driver });
      await assertCrashes(worker);
      assert.deepEqual(log(), ['uncaught-exception']);
    });

    for (const hook of [true, false]) {
      test(`is the cause if a lone listener exits later, ${hook ? 'with' : 'without'} hooks`, async (t) => {
        const setup = `process.on('uncaughtException', async () => {
          if (process.listenerCount('uncaughtException') > 1) return;
          await require('fs/promises').stat(__filename);
          process.exit(1);
        })`;
        await assertCrashes((await workerAfter(t, setup, { driver, hook })).worker);
      });
    }

    test('lets the hooks finish although a reporter exits at once', async (t) => {
      const setup = `const report = () => { log('reported'); process.exit(1); };
        process.on('uncaughtException', Object.assign(report, { _errorHandler: true }))`;
      const { worker, log } = await workerAfter(t, setup, { driver });
      await assertCrashes(worker);
      assert.deepEqual(log(), ['reported', 'uncaught-exception']);
    });

    test('that was survived is not blamed for a later exit', async (t) => {
      const { worker } = await workerAfter(t, '', { driver });
      assert.equal(await worker.send('survive'), 'alive');
      const { diagnosis, cause } = await failureOf(worker.send('exit'));
      assert.deepEqual([diagnosis, cause], ['exit', undefined]);
    });

    test('runs the hooks after an earlier one was survived', async (t) => {
      const { worker, log } = await workerAfter(t, `require('domain')`, { driver });
      assert.equal(await worker.send('survive'), 'alive');
      await assertCrashes(worker);
      assert.deepEqual(log(), ['uncaught-exception']);
    });
  });
}
