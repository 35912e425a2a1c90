// Nothing that the user's code does, on either side, stops messages or reaches another call.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { JsonSerializer } from 'sturdy-workers';

import {
  collect,
  DRIVERS,
  failureOf,
  fixture,
  packageRoot,
  projectRoot,
  runHost,
  runIn,
  runNode,
  scratch,
  startPool,
  startWorker,
} from './support/index.mjs';

const LIBRARY = `require(${JSON.stringify(packageRoot)})`;
const MOCKS = {
  'node:test': "require('node:test').mock.timers.enable();",
  sinon: `require(${JSON.stringify(`${projectRoot}/node_modules/@sinonjs/fake-timers`)})
    .install({ toFake: ['setImmediate', 'clearImmediate', 'setTimeout', 'clearTimeout', 'Date', 'hrtime', 'performance', 'nextTick', 'queueMicrotask'] });`,
};

describe('mocked timers', { concurrency: 2 }, () => {
  for (const [name, mock] of Object.entries(MOCKS)) {
    for (const when of ['before', 'after']) {
      test(`${name}, on both sides, ${when} the import`, async (t) => {
        const { write } = scratch(t);
        const load =
          when === 'before'
            ? `${mock} const library = ${LIBRARY};`
            : `const library = ${LIBRARY}; ${mock}`;
        const script = write(
          'worker.cjs',
          `${load} library.startWorkerServer({ echo: async (value) => value, never: () => new Promise(() => {}),
            *count() { for (let item = 0; item < 50; item++) yield item; } });`,
        );
        const host = write(
          'host.cjs',
          `${load} (async () => {
            const middleware = ({ payload }, direction) => payload === 'stuck' && direction === 'incoming' ? new Promise(() => {}) : undefined;
            const worker = await library.createWorker({ script: ${JSON.stringify(script)}, middleware });
            let sum = 0;
            for (let value = 0; value < 200; value++) sum += await worker.send('echo', value);
            for await (const item of worker.stream('count')) sum += item;
            const failures = [worker.send('never', 0, { timeout: 5 }), worker.send('echo', 'stuck', { timeout: 200 })];
            const codes = await Promise.all(failures.map((call) => call.catch(({ code }) => code)));
            await worker.close();
            require('fs').writeSync(1, [sum, ...codes].join(' '));
          })();`,
        );
        const { stdout, stderr } = await runNode(t, [host]).ended;
        assert.equal(stdout, '21125 ERR_WORKER_TIMEOUT ERR_WORKER_TIMEOUT', stderr);
      });
    }
  }
});

test('a throw while one piece of news is handled loses no other', async (t) => {
  const { ended } = runHost(t, async ({ createWorker }, script) => {
    const worker = await createWorker({ script });
    const calls = Array.from({ length: 5 }, () => worker.send('never').catch(({ code }) => code));
    process.on('warning', () => {}).emitWarning = worker.rawListeners = () => {
      throw new Error('broken');
    };
    await worker.send('die').catch(() => {});
    console.log(...new Set(await Promise.all(calls)), await worker.send('echo', 'alive'));
  });
  assert.equal((await ended).stdout, 'ERR_WORKER_CRASHED alive\n');
});

for (const driver of DRIVERS) {
  describe(`${driver} driver`, () => {
    test('a script may throw any value while it loads', async (t) => {
      for (const thrown of [
        '{ message: "odd", code: { toString: 1 }, name: { toString: 1 } }',
        'null',
      ]) {
        const script = scratch(t).write('odd.cjs', `throw ${thrown}`);
        assert.equal(
          (await failureOf(startWorker(t, { driver, script }))).code,
          'ERR_WORKER_START',
        );
      }
    });

    test('each handler has an async context of its own', async (t) => {
      const script = scratch(t).write(
        'storage.cjs',
        `const storage = new (require('async_hooks').AsyncLocalStorage)();
        ${LIBRARY}.startWorkerServer({
          enter: (value) => storage.enterWith(value),
          async keep(value) { storage.enterWith(value); await new Promise(setImmediate); return storage.getStore(); },
          look: () => storage.getStore(),
        });`,
      );
      const worker = await startWorker(t, { driver, script });
      const calls = ['enter', 'look', 'keep', 'look', 'keep'].map((type, at) =>
        worker.send(type, at),
      );
      const seen = [...(await Promise.all(calls)), await worker.send('look')];
      assert.deepEqual(seen, [undefined, undefined, 2, undefined, 4, undefined]);
    });

    test('a context can be spread, listed and frozen', async (t) => {
      const worker = await startWorker(t, { driver });
      const seen = await runIn(worker, () => {
        const copy = { ...context };
        Object.freeze(context);
        return [Object.keys(copy).sort(), copy.attempt, copy.signal === context.signal];
      });
      assert.deepEqual(seen, [
        [
          'attempt',
          'checkpoint',
          'input',
          'meta',
          'progress',
          'resumeFrom',
          'retire',
          'signal',
          'workerIndex',
        ],
        1,
        true,
      ]);
    });

    test('values emitted during start-up reach a listener that is added right after it', async (t) => {
      const script = scratch(t).write(
        'early.cjs',
        `${LIBRARY}.startWorkerServer({ ping() {} }).then((server) => [1, 2].forEach(server.emit));`,
      );
      const pool = await startPool(t, { driver, script, size: 3 });
      pool.snapshot();
      const messages = collect(pool, 'message');
      await pool.broadcast('ping');
      assert.deepEqual(messages.toSorted(), [1, 1, 1, 2, 2, 2]);
    });
  });
}

test('send() to a generator is refused under a serializer too', async (t) => {
  const worker = await startWorker(t, {
    script: fixture('pipeline.mjs'),
    workerData: { serializer: 'json' },
    serializer: new JsonSerializer(),
  });
  await assert.rejects(worker.send('pair', 1), /call it with stream\(\)/);
});
