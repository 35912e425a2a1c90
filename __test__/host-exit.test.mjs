// What becomes of workers when their host ends, in each way that it can.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import {
  DRIVERS,
  gone,
  hostProgram,
  isAlive,
  needsProc,
  needsSignals,
  runHost,
  runNode,
  scratch,
  until,
} from './support/index.mjs';
import { needsTerminal, openTerminal } from './support/shell.mjs';

test('importing the package installs no handler and holds nothing open', async (t) => {
  const main = () =>
    console.log(
      ['SIGINT', 'SIGTERM', 'uncaughtException'].map((name) => process.listenerCount(name)).join(),
    );
  assert.deepEqual(await runHost(t, main).ended, {
    code: 0,
    signal: null,
    stdout: '0,0,0\n',
    stderr: '',
  });
});

for (const driver of DRIVERS) {
  test(`a host that forgets close() waits for its calls, then exits, ${driver} driver`, async (t) => {
    const main = async ({ createPool }, script, driver) => {
      const pool = await createPool({ script, driver, size: 2, standby: 1 });
      for (let call = 0; call < 20; call++) await pool.send('run', '() => sleep(2)');
      console.log((await pool.broadcast('run', '() => sleep(100, process.pid)')).join());
    };
    const { code, stdout } = await runHost(t, main, { input: driver }).ended;
    assert.equal(code, 0);
    assert.match(stdout, /^\d+,\d+\n$/);
    await gone(...stdout.split(',').map(Number));
  });
}

test('unref lets a host exit with a call pending, and ref keeps an idle one', async (t) => {
  const main = async ({ createWorker }, script, method) => {
    const worker = (await createWorker({ script }))[method]();
    if (method === 'unref') void worker.send('never');
    setTimeout(
      () => (console.log('still here'), worker.close()),
      method === 'ref' ? 200 : 60_000,
    ).unref();
  };
  assert.equal((await runHost(t, main, { input: 'unref' }).ended).stdout, '');
  assert.equal((await runHost(t, main, { input: 'ref' }).ended).stdout, 'still here\n');
});

const withSubprocess = async ({ createWorker }, script, { spin, ...options }) => {
  const worker = await createWorker({ script, ...options });
  const start =
    "() => spawn(process.execPath, ['-e', 'setInterval(() => {}, 1e3)'], { stdio: 'ignore' }).pid";
  const subprocess = await worker.send('run', start);
  worker.on('message', () => console.log(`${worker.pid},${subprocess}`));
  await worker.send(spin ? 'spin' : 'held');
};

test('when the host is SIGKILLed, a worker runs its hooks and takes its subprocess along', async (t) => {
  const { dir, log } = scratch(t);
  const host = runHost(t, withSubprocess, {
    input: { workerData: { dir, hooks: ['slow', 'throws', 'log'] } },
  });
  const pids = (await host.line()).split(',').map(Number);
  host.child.kill('SIGKILL');
  await gone(...pids);
  assert.deepEqual(log(), ['slow', 'host-exit']);
  if (!needsSignals.skip) assert.match((await host.ended).stderr, /hook failed/);
});

for (const hooks of [[], ['log']]) {
  test(`when the host is SIGKILLed, a spinning worker with ${hooks.length} hooks and its subprocess end`, async (t) => {
    const { dir, log } = scratch(t);
    const host = runHost(t, withSubprocess, {
      input: { spin: true, shutdownTimeoutMs: 300, workerData: { dir, hooks } },
    });
    const pids = (await host.line()).split(',').map(Number);
    assert.ok(pids.every(isAlive));
    host.child.kill('SIGKILL');
    await gone(...pids);
    assert.deepEqual(log(), []);
  });
}

test('when the host is SIGKILLed, a worker that is still loading ends', async (t) => {
  const script = scratch(t).write(
    'loading.cjs',
    "require('fs').writeSync(1, process.pid + '\\n'); for (;;);",
  );
  const host = runHost(
    t,
    ({ createWorker }, _, script) =>
      createWorker({ script, timeout: { WORKER_STARTUP: Infinity } }),
    { input: script },
  );
  const pid = Number(await host.line());
  assert.ok(isAlive(pid));
  host.child.kill('SIGKILL');
  await gone(pid);
});

const service = async (
  { createWorker, closeOnSignals },
  script,
  { dir, graceful = true, hook, timeoutMs, crash },
) => {
  const hooks = {
    throws: () => Promise.reject(new Error('hook failed')),
    hangs: () => new Promise(() => {}),
  };
  const onShutdown = [
    hooks[hook] ?? (() => {}),
    (cause) => console.log(`hook ${cause.signal ?? cause.type}`),
  ];
  if (graceful) closeOnSignals({ onShutdown, timeoutMs });
  const workerData = { dir, hooks: ['log'] };
  const worker = await createWorker({
    script,
    workerData,
    unexpectedShutdown: { strategy: 'retry' },
  });
  worker.on('message', ({ pid }) => {
    console.log(`running ${pid}`);
    if (crash) setImmediate(() => JSON.parse('{'));
  });
  const watch = setInterval(
    () => worker.isActive || (console.log('draining'), clearInterval(watch)),
    5,
  );
  await worker.send('untilFile', { name: 'go' });
  console.log('finished');
};

async function shutDown(t, input, trigger) {
  const { dir, write, log } = scratch(t);
  const host = runHost(t, service, { input: { dir, ...input } });
  await host.line();
  trigger?.(host.child);
  assert.equal(await host.line(), 'draining');
  trigger?.(host.child);
  write('go');
  const { code, stdout } = await host.ended;
  return { code, lines: stdout.trim().split('\n').slice(2), workerHooks: log() };
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGQUIT', 'SIGHUP']) {
  test(`closeOnSignals drains on ${signal}, and only once`, needsSignals, async (t) => {
    const outcome = await shutDown(t, {}, (child) => child.kill(signal));
    assert.deepEqual(outcome, {
      code: 0,
      lines: ['finished', `hook ${signal}`],
      workerHooks: ['close'],
    });
  });
}

test('closeOnSignals exits with 1 after an uncaught error', async (t) => {
  const { code, lines } = await shutDown(t, { crash: true });
  assert.deepEqual([code, lines], [1, ['finished', 'hook uncaught-exception']]);
});

test('closeOnSignals exits with 1 if a hook fails or runs out of time', needsSignals, async (t) => {
  const failed = await shutDown(t, { hook: 'throws' }, (child) => child.kill());
  assert.deepEqual([failed.code, failed.lines], [1, ['finished', 'hook SIGTERM']]);
  const late = await shutDown(t, { hook: 'hangs', timeoutMs: 1500 }, (child) => child.kill());
  assert.equal(late.code, 1);
  assert.ok(!late.lines.includes('hook SIGTERM'));
});

test('closeOnSignals does not loop on a stderr that takes nothing', needsProc, async (t) => {
  const main = ({ closeOnSignals }) => {
    const fs = require('node:fs');
    fs.closeSync(2);
    fs.openSync('/dev/full', 'w');
    let uncaught = 0;
    process.on('uncaughtExceptionMonitor', () => uncaught++);
    const onShutdown = async () => {
      for (let turn = 0; turn < 50; turn++) {
        await new Promise((next) => setImmediate(() => (next(), turn < 2 && JSON.parse('{'))));
      }
      console.log(String(uncaught));
    };
    closeOnSignals({ onShutdown });
    setImmediate(() => JSON.parse('{'));
  };
  const { code, stdout } = await runHost(t, main).ended;
  assert.deepEqual([code, stdout], [1, '3\n']);
});

for (const graceful of [true, false]) {
  test(
    `Ctrl+C in a terminal, ${graceful ? 'with' : 'without'} closeOnSignals`,
    needsTerminal,
    async (t) => {
      const { dir, write, log } = scratch(t);
      const program = write('host.cjs', hostProgram(service, { dir, graceful }));
      const host = openTerminal(t, `exec '${process.execPath}' '${program}'`);
      const pid = Number((await host.line()).split(' ')[1]);
      host.child.stdin.write('\x03');
      if (graceful) {
        await until(() => host.output.stdout.includes('draining'));
        write('go');
      }
      const { code, stdout } = await host.ended;
      await gone(pid);
      assert.equal(stdout.match(/running/g).length, 1, 'the call is not retried');
      assert.deepEqual([code, stdout.includes('finished')], graceful ? [0, true] : [130, false]);
      assert.deepEqual(log(), [graceful ? 'close' : 'host-exit']);
    },
  );
}

for (const ending of ['process.exit()', 'terminate()']) {
  test(`${ending} ends a host whose thread worker is waiting to write`, async (t) => {
    const { dir, write } = scratch(t);
    const host = async ({ createWorker }, script, dir) => {
      const { parentPort } = require('node:worker_threads');
      const worker = await createWorker({ script, driver: 'thread', workerData: { dir } });
      const flood = () => {
        server.emit(Buffer.alloc(2e6));
        log('held');
        server.emit(Buffer.alloc(1e8));
      };
      void worker.send('run', String(flood));
      while (!require('node:fs').existsSync(`${dir}/log`));
      // Time for the worker to fill its ring, which nothing announces.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
      if (!parentPort) process.exit(0);
      for (parentPort.postMessage('stuck'); ;);
    };
    const file = write('host.cjs', hostProgram(host, dir));
    const inThread = `const thread = new (require('node:worker_threads').Worker)(${JSON.stringify(file)});
      thread.on('message', () => thread.terminate());`;
    const program = ending === 'terminate()' ? write('main.cjs', inThread) : file;
    const { code, stderr } = await runNode(t, [program]).ended;
    assert.deepEqual([code, stderr], [0, '']);
  });
}

test('a host can exit at any moment of the start of a process', async (t) => {
  const main = ({ createRuntime }, script, delayMs) => {
    void createRuntime({ script, argsForKey: () => [] }).start('a');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, delayMs);
    process.exit(3);
  };
  for (let round = 0; round < 20; round++)
    assert.equal((await runHost(t, main, { input: round % 10 }).ended).code, 3);
});

test('hosts that are threads can be ended with calls pending, and leave no process', async (t) => {
  const rounds = Number(process.env.THREAD_ROUNDS ?? 200);
  const { write } = scratch(t);
  const inThread = async ({ createWorker }, script) => {
    const { parentPort, workerData: round } = require('node:worker_threads');
    const starting = createWorker({ script, driver: round % 10 === 9 ? 'thread' : 'process' });
    if (round % 4 === 3) return parentPort.postMessage(undefined);
    const worker = await starting;
    void worker.send('never');
    parentPort.postMessage(worker.pid);
    for (;;) await worker.send('echo', round);
  };
  const main = async (file, rounds) => {
    const { Worker } = require('node:worker_threads');
    const lane = async (first) => {
      for (let round = first; round < rounds; round += 2) {
        const thread = new Worker(file, { workerData: round });
        const [pid] = await require('node:events').once(thread, 'message');
        await thread.terminate();
        if (pid) console.log(String(pid));
      }
    };
    await Promise.all([lane(0), lane(1)]);
    console.log('done');
    process.stdin.resume();
  };
  const file = write('thread.cjs', hostProgram(inThread));
  const host = runNode(t, [write('main.cjs', `(${main})(${JSON.stringify(file)}, ${rounds})`)]);
  const pids = [];
  for (let line; (line = await host.line()) !== 'done';) pids.push(Number(line));
  assert.ok(pids.length > rounds / 2);
  await gone(...pids);
  host.child.stdin.end();
  const { code, stderr } = await host.ended;
  assert.deepEqual([code, stderr], [0, '']);
});
