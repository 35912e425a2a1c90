import assert from 'node:assert/strict';
import { text } from 'node:stream/consumers';
import { describe, test } from 'node:test';

import { DRIVERS, failureOf, runHost, runIn, startWorker } from './support/index.mjs';

const LINES = Array.from({ length: 1000 }, (_, line) => `${line} ${'x'.repeat(200)}\n`).join('');

test("a host stdout that throws costs a thread's output, but no reply", async (t) => {
  const main = async ({ createWorker }, script) => {
    const worker = await createWorker({ script, driver: 'thread' });
    process.stdout.write = () => {
      throw new Error('no room');
    };
    console.error(await worker.send('run', "() => (console.log('lost'), 'answered')"));
  };
  const { code, stderr } = await runHost(t, main).ended;
  assert.equal(code, 0);
  assert.match(stderr, /^answered$/m);
  assert.match(stderr, /SturdyWorkersWarning.*no room/);
});

for (const driver of DRIVERS) {
  describe(`output, ${driver} driver`, () => {
    test('1,000 inherited lines all appear after close', async (t) => {
      const main = async ({ createWorker }, script, driver) => {
        const worker = await createWorker({ script, driver });
        const print = () => {
          for (let line = 0; line < 1000; line++) {
            console.log(line, 'x'.repeat(200));
            console.error(line, 'x'.repeat(200));
          }
        };
        await worker.send('run', String(print));
        await worker.close();
      };
      const { stdout, stderr } = await runHost(t, main, { input: driver }).ended;
      assert.equal(stdout, LINES);
      assert.equal(stderr, LINES);
    });

    test('piped output is one stream across restarts, and ends with the worker', async (t) => {
      const worker = await startWorker(t, { driver, stdio: 'pipe' });
      const streams = Promise.all([text(worker.stdout), text(worker.stderr)]);
      await failureOf(runIn(worker, () => (console.log('one'), console.error('uno'), die())));
      await runIn(worker, () => (console.log('two'), console.error('dos')));
      await worker.close();
      assert.deepEqual(await streams, ['one\ntwo\n', 'uno\ndos\n']);
      assert.equal(worker.stderrTail, 'uno\ndos\n');
    });

    test('a slow reader loses nothing', async (t) => {
      const worker = await startWorker(t, { driver, stdio: 'pipe' });
      const call = runIn(worker, () => {
        for (let chunk = 0; chunk < 300; chunk++) process.stdout.write(Buffer.alloc(100_000));
      });
      void call.then(() => worker.close({ drain: true }));
      let total = 0;
      for await (const chunk of worker.stdout) {
        total += chunk.length;
        assert.ok(
          worker.stdout.readableLength < 8e6,
          'the worker waits instead of filling the host',
        );
        await new Promise(setImmediate);
      }
      assert.equal(total, 30e6);
    });

    test('piped output that nobody reads neither blocks the worker nor piles up', async (t) => {
      const worker = await startWorker(t, { driver, stdio: 'pipe' });
      await runIn(worker, () => {
        for (let chunk = 0; chunk < 400; chunk++) process.stdout.write(Buffer.alloc(100_000));
      });
      await worker.close();
      assert.ok(worker.stdout.readableLength < 9e6);
    });

    for (const stdio of ['pipe', 'ignore']) {
      test(`the tail is the last 8 KiB of stderr, with stdio ${stdio}`, async (t) => {
        const worker = await startWorker(t, { driver, stdio });
        const error = await failureOf(
          runIn(worker, () => (console.error(`${'é'.repeat(500_000)}the end.`), die())),
        );
        assert.equal(error.stderrTail, `${'é'.repeat(4091)}the end.\n`);
        assert.equal(worker.stderrTail, error.stderrTail);
        assert.equal(worker.stdout === null, stdio === 'ignore');
      });
    }

    test('the tail is kept with inherited stdio, and ignored stdio prints nothing', async (t) => {
      const main = async ({ createWorker }, script, driver) => {
        for (const stdio of ['inherit', 'ignore']) {
          const worker = await createWorker({ script, driver, stdio });
          await worker.send(
            'run',
            `() => (console.log('out ${stdio}'), console.error('err ${stdio}'))`,
          );
          await worker.close();
          console.log(`tail: ${worker.stderrTail.trim()}`);
        }
      };
      const { stdout, stderr } = await runHost(t, main, { input: driver }).ended;
      assert.equal(stdout, 'out inherit\ntail: err inherit\ntail: err ignore\n');
      assert.equal(stderr, 'err inherit\n');
    });
  });
}
