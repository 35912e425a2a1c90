// `includeSubprocesses`.

import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import { test } from 'node:test';

import {
  fixture,
  gone,
  hostProgram,
  isAlive,
  needsProc,
  nextEvent,
  notEmulated,
  onEnd,
  runHost,
  runIn,
  runNode,
  startPool,
  startRuntime,
  startWorker,
  until,
} from './support/index.mjs';

const needsLinux = notEmulated('resource limits are imitated', needsProc);
const includeSubprocesses = true;

/** Starts one subprocess that is detached, and one that also has no parent and no environment. */
const START = `async () => {
  const options = { detached: true, env: {}, stdio: ['ignore', 'pipe', 'ignore'] };
  const shell = spawn('/bin/sh', ['-c', 'sleep 90 >/dev/null & echo $!'], options);
  const [orphan] = await Promise.all([shell.stdout.toArray(), new Promise((resolve) => shell.on('exit', resolve))]);
  return [spawn('sleep', ['90'], options).pid, Number(orphan.join(''))];
}`;
const GROW = `() => void spawn(process.execPath, ['-e', 'b = Buffer.alloc(200 << 20, 1); setTimeout(() => {}, 9e4)'], { detached: true, stdio: 'ignore' })`;

const ENDINGS = {
  close: (worker) => worker.close(),
  reload: (worker) => worker.reload(),
  'a crash': (worker) => assert.rejects(worker.send('die')),
  'a kill after a timeout': (worker) => assert.rejects(worker.send('spin', 0, { timeout: 50 })),
  'SIGKILL from outside': (worker) => process.kill(worker.pid, 'SIGKILL'),
};

for (const [name, end] of Object.entries(ENDINGS)) {
  test(`detached subprocesses end with their worker: ${name}`, needsLinux, async (t) => {
    const worker = await startWorker(t, { includeSubprocesses, cancelGraceMs: 0 });
    const pids = await runIn(worker, START);
    assert.deepEqual(pids.map(isAlive), [true, true]);
    await Promise.all([nextEvent(worker, 'exit'), end(worker)]);
    await gone(...pids);
  });
}

for (const type of ['held', 'spin']) {
  test(`they end when the host is killed during '${type}'`, needsLinux, async (t) => {
    const main = async ({ createWorker }, script, input) => {
      const worker = await createWorker({
        script,
        includeSubprocesses: true,
        shutdownTimeoutMs: 100,
      });
      const pids = await worker.send('run', input.start);
      worker.on('message', () => console.log(JSON.stringify([worker.pid, ...pids])));
      await worker.send(input.type);
    };
    const host = runHost(t, main, { input: { start: START, type } });
    const pids = JSON.parse(await host.line());
    host.child.kill('SIGKILL');
    await gone(...pids);
  });
}

test('a subprocess that keeps forking does not outrun the kill', needsLinux, async (t) => {
  const worker = await startWorker(t, { includeSubprocesses });
  const start = `() => new Promise((resolve) => {
    const loop = 'echo; for i in $(seq 300); do sleep 90 & done; wait';
    const shell = spawn('sh', ['-c', loop], { detached: true });
    shell.stdout.once('data', () => resolve(shell.pid));
  })`;
  const group = await runIn(worker, start);
  await worker.close();
  await gone(...membersOf(group));
});

function membersOf(group) {
  const isMember = (pid) => {
    try {
      return (
        fs.readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')[2] === String(group)
      );
    } catch {
      return false;
    }
  };
  return fs.readdirSync('/proc').map(Number).filter(isMember);
}

test(
  'those of the host, of another key and of a worker without the option live on',
  needsLinux,
  async (t) => {
    const runtime = startRuntime(t, { includeSubprocesses });
    const plain = await startWorker(t);
    const [ended, others] = await Promise.all(
      ['a', 'b'].map((key) => runtime.send(key, 'run', START)),
    );
    const strangers = [
      spawn('sleep', ['90'], { detached: true }).pid,
      ...(await runIn(plain, START)),
    ];
    onEnd(t, () => strangers.forEach((pid) => process.kill(pid, 'SIGKILL')));
    await Promise.all([runtime.evict('a'), plain.close()]);
    await gone(...ended);
    assert.ok([...others, ...strangers, runtime.pid('b')].every(isAlive));
  },
);

test(
  "a worker's own worker takes only its own along, and ends with the outer one",
  needsLinux,
  async (t) => {
    const outer = await startWorker(t, { includeSubprocesses, script: fixture('nesting.mjs') });
    const [first, second] = [await outer.send('start', START), await outer.send('start', START)];
    await outer.send('closeFirst');
    await gone(...first);
    assert.ok(second.every(isAlive));
    process.kill(outer.pid, 'SIGKILL');
    await gone(...second);
  },
);

test('their memory counts towards maxMemoryMb', async (t) => {
  if (process.platform === 'darwin') return t.skip('macOS cannot find them');
  const pool = await startPool(t, { size: 1, includeSubprocesses, maxMemoryMb: 200 });
  const crash = nextEvent(pool, 'crash');
  await assert.rejects(runIn(pool, `() => ((${GROW})(), never())`));
  assert.equal((await crash).diagnosis, 'memory-limit');
});

test('their memory counts towards recycleAfter.memoryMb', needsLinux, async (t) => {
  const worker = await startWorker(t, { includeSubprocesses, recycleAfter: { memoryMb: 200 } });
  const { pid } = worker;
  await runIn(worker, GROW);
  await until(async () => (await runIn(worker, '() => sleep(30, process.pid)')) !== pid);
  assert.deepEqual(worker.snapshot().crashes, []);
});

test(
  'a system that cannot find them says why, and so does the thread driver',
  needsLinux,
  async (t) => {
    await assert.rejects(
      startWorker(t, { includeSubprocesses, driver: 'thread' }),
      /options\.includeSubprocesses is true, but with driver: 'thread'/,
    );
    const main = ({ createWorker }, script) =>
      createWorker({ script, includeSubprocesses: true }).catch((error) =>
        console.log(String(error)),
      );
    const args = ['-c', 'ulimit -x 100; exec "$@"', '-', process.execPath, '-e', hostProgram(main)];
    const { stdout } = await runNode(t, args, { command: 'bash' }).ended;
    assert.match(
      stdout,
      /WorkerStartError: .* could not start: includeSubprocesses needs .*file locks/,
    );
  },
);
