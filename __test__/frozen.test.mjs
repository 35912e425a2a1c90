// Time in which a process could not run is nobody's fault.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import {
  needsSignals,
  nextEvent,
  onEnd,
  roomy,
  runHost,
  runIn,
  scratch,
  startWorker,
  until,
} from './support/index.mjs';

/** Connects a debugger to the worker. `command` takes only methods without parameters. */
async function attachDebugger(t, worker) {
  await until(() => worker.stderrTail.includes('ws://'));
  const headers = {
    connection: 'Upgrade',
    upgrade: 'websocket',
    'sec-websocket-key': 'A'.repeat(22) + '==',
  };
  const url = worker.stderrTail.match(/ws:\/\/\S+/)[0].replace('ws:', 'http:');
  const [, socket] = await once(request(url, { headers }).end(), 'upgrade');
  onEnd(t, () => socket.destroy());
  let heard = '';
  socket.on('data', (bytes) => (heard += bytes)).on('error', () => {});
  const hear = (text) => until(() => heard.includes(text));
  const command = (id, method) => {
    const text = JSON.stringify({ id, method });
    // One short text frame, masked with zeros.
    socket.write(
      Buffer.concat([Buffer.from([0x81, 0x80 | text.length, 0, 0, 0, 0]), Buffer.from(text)]),
    );
    return hear(`{"id":${id},`);
  };
  return { command, hear };
}

describe('frozen time', { concurrency: true }, () => {
  for (const [name, options] of Object.entries({
    "a call's timeout": { timeout: roomy(1500) },
    'the watchdog': { unresponsiveAfterMs: roomy(1500) },
    "a drain's deadline": { shutdownTimeoutMs: roomy(1500), drain: true },
  })) {
    test(`does not count towards ${name}`, needsSignals, async (t) => {
      const { dir, write } = scratch(t);
      const main = async ({ createWorker }, script, { dir, drain, ...options }) => {
        const worker = await createWorker({ script, workerData: { dir }, ...options });
        const call = worker.send('untilFile', { name: 'go', blocking: true });
        if (drain) void worker.close({ drain });
        worker.once('message', ({ pid }) => setTimeout(console.log, 500, String(pid)));
        console.log(await call.then(() => 'done', String));
      };
      const { child, line } = runHost(t, main, { input: { dir, ...options } });
      const pids = [child.pid, Number(await line())];
      for (const pid of pids) process.kill(pid, 'SIGSTOP');
      await sleep(roomy(2000));
      process.kill(pids[0], 'SIGCONT');
      // The host gets to judge before the worker can answer.
      await sleep(100);
      write('go');
      process.kill(pids[1], 'SIGCONT');
      assert.equal(await line(), 'done');
    });
  }

  test('a breakpoint stops the timeout and the watchdog until the worker runs again', async (t) => {
    const options = {
      execArgv: ['--inspect=127.0.0.1:0'],
      timeout: 1500,
      unresponsiveAfterMs: 1500,
    };
    const worker = await startWorker(t, options);
    assert.equal(
      await worker.send('run', '() => { debugger; return "nobody attached"; }'),
      'nobody attached',
    );
    const { command, hear } = await attachDebugger(t, worker);
    await command(1, 'Debugger.enable');
    const call = worker.send('run', '() => { debugger; server.emit("resumed"); return never(); }');
    let settled = false;
    const timedOut = assert.rejects(
      call.finally(() => (settled = true)),
      { code: 'ERR_WORKER_TIMEOUT' },
    );
    await hear('Debugger.paused');
    await sleep(2200);
    assert.deepEqual([settled, worker.snapshot().totals.crashes], [false, 0]);
    await Promise.all([nextEvent(worker, 'message'), command(2, 'Debugger.resume'), timedOut]);
    assert.equal(await runIn(worker, () => 'alive'), 'alive');
  });
});
