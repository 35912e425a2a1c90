// What a drain finishes and what it cuts off, by close() and under closeOnSignals.
// The default limit of 10 s is tested on the supervisor's virtual clock.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import {
  failureOf,
  needsSignals,
  runHost,
  scratch,
  starts,
  startWorker,
} from './support/index.mjs';

test('a call that a drain cuts off names the limit', async (t) => {
  const worker = await startWorker(t, { shutdownTimeoutMs: 20 });
  const started = starts(worker);
  const failed = failureOf(worker.send('held'));
  await started;
  await worker.close({ drain: true });
  assert.match((await failed).message, /longer than shutdownTimeoutMs \(20 ms\)/);
});

describe('closeOnSignals', needsSignals, () => {
  async function outcomeOf(t, main, input) {
    const { code, stdout, stderr } = await runHost(t, main, { input }).ended;
    return { code, lines: stdout.trimEnd().split('\n'), stderr };
  }

  test('runs beforeClose while handles work, then drains, then runs onShutdown', async (t) => {
    const outcome = await outcomeOf(t, async ({ closeOnSignals, createPool }, script) => {
      const pool = await createPool({ script, size: 1 });
      const beforeClose = [
        async ({ signal }) => console.log(await pool.send('echo', signal)),
        () => void pool.send('run', "() => sleep(20, 'drained')").then(console.log),
      ];
      closeOnSignals({ beforeClose, onShutdown: () => console.log(pool.state) });
      pool.ref();
      process.kill(process.pid, 'SIGTERM');
    });
    assert.deepEqual(outcome, { code: 0, lines: ['SIGTERM', 'drained', 'stopped'], stderr: '' });
  });

  test('still drains after a beforeClose hook has thrown, and exits with 1', async (t) => {
    const outcome = await outcomeOf(t, async ({ closeOnSignals, createWorker }, script) => {
      const worker = await createWorker({ script });
      closeOnSignals({
        beforeClose() {
          worker.send('echo', 'drained').then(console.log);
          throw new Error('hook failed');
        },
      });
      worker.ref();
      process.kill(process.pid, 'SIGTERM');
    });
    assert.deepEqual([outcome.code, outcome.lines], [1, ['drained']]);
    assert.match(outcome.stderr, /hook failed/);
  });

  test('cuts off a call in time for the hooks, and exits with 1', async (t) => {
    const { code, lines } = await outcomeOf(t, async ({ closeOnSignals, createWorker }, script) => {
      const worker = await createWorker({ script });
      closeOnSignals({ timeoutMs: 3_000, onShutdown: () => console.log('hook') });
      worker.send('never').catch((error) => console.log(error.message));
      process.kill(process.pid, 'SIGTERM');
    });
    assert.equal(code, 1);
    assert.match(lines[0], /timeoutMs of closeOnSignals/);
    assert.deepEqual(lines.slice(1), ['hook']);
  });

  test("keeps a handle's own shutdownTimeoutMs", async (t) => {
    const { code, lines } = await outcomeOf(t, async ({ closeOnSignals, createWorker }, script) => {
      const worker = await createWorker({ script, shutdownTimeoutMs: 20 });
      closeOnSignals();
      worker.send('never').catch((error) => console.log(error.message));
      process.kill(process.pid, 'SIGTERM');
    });
    assert.equal(code, 1);
    assert.match(lines[0], /shutdownTimeoutMs \(20 ms\)/);
  });

  test('keeps an exit code that the program has set', async (t) => {
    const { code } = await outcomeOf(t, async ({ closeOnSignals, createWorker }, script) => {
      (await createWorker({ script })).ref();
      closeOnSignals();
      process.exitCode = 7;
      process.kill(process.pid, 'SIGTERM');
    });
    assert.equal(code, 7);
  });

  test('accepts what a running call needs of other handles, and nothing else', async (t) => {
    const main = async ({ closeOnSignals, createRuntime, createWorker }, script, dir) => {
      const { setTimeout: sleep } = require('node:timers/promises');
      const idle = await createWorker({ script });
      const runtime = createRuntime({ script, argsForKey: (key) => [key] });
      const expose = {
        async lookUp() {
          await sleep(1);
          return [await idle.send('echo', 'idle'), await runtime.send('new key', 'argv')].join();
        },
      };
      const worker = await createWorker({ script, expose, workerData: { dir } });
      closeOnSignals();
      const handler = 'async () => { while (!exists("go")) await sleep(2); return host.lookUp(); }';
      worker.send('run', handler).then(console.log);
      process.kill(process.pid, 'SIGTERM');
      while (idle.state === 'ready') await sleep(1);
      await idle.send('echo').catch((error) => console.log(error.code));
      require('node:fs').writeFileSync(`${dir}/go`, '');
    };
    assert.deepEqual(await outcomeOf(t, main, scratch(t).dir), {
      code: 0,
      lines: ['ERR_WORKER_CLOSED', 'idle,new key'],
      stderr: '',
    });
  });

  test('lets a running call take a lease, and go on with a map that was waiting', async (t) => {
    const outcome = await outcomeOf(t, async ({ closeOnSignals, createPool }, script) => {
      const { setTimeout: sleep } = require('node:timers/promises');
      const other = await createPool({ script, size: 1 });
      async function* acrossTheSignal() {
        yield 'before';
        process.kill(process.pid, 'SIGTERM');
        while (other.state === 'ready') await sleep(1);
        yield 'after';
      }
      async function lookUp() {
        for await (const item of other.map('echo', acrossTheSignal())) console.log(item);
        const lease = await other.acquire();
        return lease.send('echo', 'leased').finally(() => lease.release());
      }
      const pool = await createPool({ script, size: 1, expose: { lookUp } });
      closeOnSignals();
      console.log(await pool.send('run', '() => host.lookUp()'));
      await other.acquire().catch((error) => console.log(error.code));
    });
    assert.deepEqual(outcome, {
      code: 0,
      lines: ['before', 'after', 'leased', 'ERR_WORKER_CLOSED'],
      stderr: '',
    });
  });

  test('waits for a lease, whose calls go on', async (t) => {
    const outcome = await outcomeOf(t, async ({ closeOnSignals, createPool }, script) => {
      const { setTimeout: sleep } = require('node:timers/promises');
      const pool = await createPool({ script, size: 1 });
      const lease = await pool.acquire();
      closeOnSignals();
      process.kill(process.pid, 'SIGTERM');
      while (pool.state === 'ready') await sleep(1);
      console.log(await lease.send('echo', 'committed'));
      lease.release();
    });
    assert.deepEqual(outcome, { code: 0, lines: ['committed'], stderr: '' });
  });
});
