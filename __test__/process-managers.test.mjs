// A process manager signals every process of a service, not only the host.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { needsSignals, runHost, scratch } from './support/index.mjs';

/** Has one call running and one queued, which both wait for the file 'go'. Prints the worker's pid. */
async function service({ closeOnSignals, createPool }, script, { dir, hooks, blocking, late }) {
  if (!late) closeOnSignals();
  const expose = () => (late === 'in expose' && closeOnSignals(), {});
  const pool = await createPool({ script, size: 1, workerData: { dir, hooks }, expose });
  if (late === true) closeOnSignals();
  pool.once('message', ({ pid }) => console.log(pid));
  pool.on('crash', ({ reason }) => console.log('crash', reason.signal ?? reason.code));
  const send = () =>
    pool.send('untilFile', { name: 'go', blocking }).then(
      () => 'done',
      ({ code }) => code,
    );
  process.on('SIGUSR2', () => console.log('alive'));
  console.log(...(await Promise.all([send(), send()])));
}

describe('under closeOnSignals', { ...needsSignals, concurrency: 6 }, () => {
  for (const [name, signal, input] of [
    ['a worker without hooks', 'SIGTERM', {}],
    ['a worker with hooks', 'SIGINT', { hooks: ['log'] }],
    ['a worker whose event loop is blocked', 'SIGTERM', { blocking: true }],
    ['a worker that was started before it', 'SIGHUP', { late: true }],
    ['a worker whose options called it', 'SIGTERM', { late: 'in expose' }],
  ]) {
    test(`${signal} to the host and to ${name} finishes every call`, async (t) => {
      const { dir, write, log } = scratch(t);
      const { child, line, ended } = runHost(t, service, { input: { dir, ...input } });
      process.kill(Number(await line()), signal);
      child.kill(signal);
      child.kill('SIGUSR2');
      assert.equal(await line(), 'alive');
      write('go');
      assert.deepEqual([await line(), (await ended).code], ['done done', 0]);
      assert.deepEqual(log(), input.hooks ? ['close'] : []);
    });
  }

  for (const [hooks, crash, logged] of [
    [undefined, 'crash SIGTERM', []],
    [['log'], 'crash 0', ['signal SIGTERM']],
  ]) {
    test(`a signal to a worker alone still ends it, ${hooks ? 'with' : 'without'} hooks`, async (t) => {
      const { dir, log } = scratch(t);
      const { line } = runHost(t, service, { input: { dir, hooks } });
      process.kill(Number(await line()), 'SIGTERM');
      assert.deepEqual([await line(), log()], [crash, logged]);
    });
  }

  test('a host that is busy for longer than its worker waits still finishes every call', async (t) => {
    const main = async ({ closeOnSignals, createWorker }, script, { dir }) => {
      closeOnSignals();
      const worker = await createWorker({ script, workerData: { dir, hooks: ['log'] } });
      worker.once('message', ({ pid }) => {
        for (const target of [pid, process.pid]) process.kill(target, 'SIGTERM');
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2500);
      });
      process.once('SIGTERM', () => require('node:fs').writeFileSync(`${dir}/go`, ''));
      await worker.send('untilFile', { name: 'go' });
      console.log('done');
    };
    const { dir, log } = scratch(t);
    const { stdout, code } = await runHost(t, main, { input: { dir } }).ended;
    assert.deepEqual([stdout, code, log()], ['done\n', 0, ['close']]);
  });

  for (const [method, expected] of [
    ['on', '1'],
    ['once', '1'],
    ['reraise', 'SIGHUP'],
  ]) {
    test(`the script's own listener (${method}) decides about a signal to its worker`, async (t) => {
      const main = async ({ closeOnSignals, createWorker }, script, { method }) => {
        closeOnSignals();
        const worker = await createWorker({ script });
        const listen = async (method, sleep) => {
          let heard = 0;
          process[method === 'on' ? 'on' : 'once']('SIGHUP', () => {
            heard++;
            if (method !== 'reraise' || process.listenerCount('SIGHUP') > 0) return;
            process.kill(process.pid, 'SIGHUP');
          });
          process.kill(process.pid, 'SIGHUP');
          // Outlasts the wait for the host, after which nothing more may happen.
          await sleep(2200);
          return heard;
        };
        const heard = worker.send('run', `() => (${listen})('${method}', sleep)`);
        console.log(String(await heard.catch(({ reason }) => reason.signal)));
        await worker.close();
      };
      const { stdout } = await runHost(t, main, { input: { method } }).ended;
      assert.equal(stdout, `${expected}\n`);
    });
  }
});
