// Workers that break their own channel. The host must live, say so, and carry on.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';

import {
  AT_ONCE,
  collect,
  failureOf,
  isAlive,
  needsProc,
  needsSignals,
  notEmulated,
  RETRY,
  runIn,
  runNode,
  scratch,
  startWorker,
} from './support/index.mjs';

const needsDescriptors = { skip: needsSignals.skip && 'the channel is no descriptor on Windows' };
const needsMemory = {
  skip:
    needsProc.skip || (process.env.STURDY_WORKERS_TRANSPORT === 'socket' && 'no memory is shared'),
};

test(
  "a worker that closes its socket and lives on is killed, with reason 'close'",
  needsDescriptors,
  async (t) => {
    const worker = await startWorker(t);
    const crashes = collect(worker, 'crash');
    // The pause lets the worker's watcher thread read the wake-up that announced this call.
    const error = await failureOf(runIn(worker, () => (block(100), fs.closeSync(3), never())));
    assert.deepEqual([error.reason, error.diagnosis], [{ type: 'close' }, 'disconnected']);
    assert.equal(isAlive(error.pid), false);
    assert.equal(await worker.send('echo', 1), 1);
    assert.equal(crashes.length, 1);
  },
);

test(
  'when the socket closes and the process exits, the exit status wins',
  needsDescriptors,
  async (t) => {
    const worker = await startWorker(t);
    const error = await failureOf(runIn(worker, () => (fs.closeSync(3), process.reallyExit(9))));
    assert.deepEqual(
      [error.reason, error.diagnosis],
      [{ type: 'exit', code: 9, signal: null }, 'exit'],
    );
  },
);

test("junk on the socket is a protocol crash, with reason 'error'", needsDescriptors, async (t) => {
  const worker = await startWorker(t, { restart: AT_ONCE });
  for (const junk of [[0], [...Buffer.from('hello\n')], Array(1000).fill(0xff)]) {
    const error = await failureOf(
      runIn(worker, `() => (fs.writeSync(3, Buffer.from([${junk}])), never())`),
    );
    assert.deepEqual([error.diagnosis, error.reason.type], ['protocol', 'error']);
    assert.match(error.reason.error.message, /the worker sent/);
  }
  assert.equal(await worker.send('echo', 1), 1);
});

/** The source of a handler that fills all the shared memory with `pattern`, in its first attempt. */
const scribble = (pattern) => `() => {
  if (context.attempt > 1) return 'retried';
  const line = fs.readFileSync('/proc/self/maps', 'utf8').split('\\n').find((line) => line.includes('memfd:sturdy'));
  const [start, end] = line.split('-', 2).map((address) => parseInt(address, 16));
  const bytes = Buffer.alloc(end - start, ${JSON.stringify(pattern)});
  fs.writeSync(fs.openSync('/proc/self/mem', 'r+'), bytes, 0, bytes.length, start);
  return never();
}`;

test('scribbling on the shared memory is a protocol crash', needsMemory, async (t) => {
  const worker = await startWorker(t, { restart: AT_ONCE, unexpectedShutdown: RETRY });
  const crashes = collect(worker, 'crash');
  for (const pattern of [0xff, 'junk'])
    assert.equal(await runIn(worker, scribble(pattern)), 'retried');
  assert.deepEqual(
    crashes.map(({ diagnosis }) => diagnosis),
    ['protocol', 'protocol'],
  );
});

test(
  'the shared memory cannot be truncated',
  { skip: needsMemory.skip || (process.getuid() !== 0 && 'only root can reopen a mapping') },
  async (t) => {
    const worker = await startWorker(t);
    const code = await runIn(worker, () => {
      const directory = '/proc/self/map_files';
      const name = fs
        .readdirSync(directory)
        .find((name) => fs.readlinkSync(`${directory}/${name}`).includes('memfd:sturdy'));
      try {
        fs.truncateSync(`${directory}/${name}`, 0);
      } catch (error) {
        return error.code;
      }
    });
    assert.equal(code, 'EPERM');
    assert.equal((await worker.send('echo', Buffer.alloc(3e6))).length, 3e6);
  },
);

test('the channel has no name to attach to and no file to leave behind', needsProc, async (t) => {
  const { dir } = scratch(t);
  const worker = await startWorker(t, { env: { TMPDIR: dir } });
  const inode = fs.readlinkSync(`/proc/${worker.pid}/fd/3`).match(/^socket:\[(\d+)\]$/)[1];
  const rows = fs
    .readFileSync('/proc/net/unix', 'utf8')
    .split('\n')
    .map((row) => row.split(/\s+/));
  assert.equal(
    rows.find((row) => row[6] === inode).length,
    7,
    'an eighth column would be its address',
  );
  const shared = fs.readFileSync(`/proc/${worker.pid}/maps`, 'utf8').match(/ rw-s .*/g) ?? [];
  assert.deepEqual(
    shared.filter((line) => !/memfd:|anon_inode:/.test(line)),
    [],
  );
  await assert.rejects(worker.send('die', 'SIGKILL'));
  assert.deepEqual(fs.readdirSync(dir), []);
});

test(
  "a process with a worker's command line and environment cannot pose as it",
  notEmulated("the command line is the emulator's", needsProc),
  async (t) => {
    const worker = await startWorker(t);
    const read = (name) =>
      fs.readFileSync(`/proc/${worker.pid}/${name}`, 'utf8').split('\0').slice(0, -1);
    const env = Object.fromEntries(read('environ').map((entry) => entry.split(/=(.*)/s, 2)));
    const { code, stderr } = await runNode(t, read('cmdline').slice(1), { env }).ended;
    assert.equal(code, 1);
    assert.match(stderr, /must be called in a script that createWorker\(\)/);
    assert.equal(await worker.send('pid'), worker.pid);
  },
);

test("a worker's own subprocesses inherit nothing of the channel", needsDescriptors, async (t) => {
  const worker = await startWorker(t);
  const { write, path } = scratch(t);
  // The channel's descriptors are 3 to 9.
  const probe = 'for n in 1 2 3 4 5 6 7 8 9; do if [ -e /dev/fd/$n ]; then echo $n; fi; done';
  const list = `() => new Promise((resolve) => {
    const child = spawn('sh', ['-c', ${JSON.stringify(probe)}], { stdio: ['ignore', fs.openSync(${JSON.stringify(write('fds'))}, 'w'), 'ignore'] });
    child.on('exit', () => resolve([...process.execArgv, process.env.STURDY_WORKERS_CHANNEL].join('')));
  })`;
  assert.doesNotMatch(await runIn(worker, list), /preload|\d:\+/);
  assert.equal(fs.readFileSync(path('fds'), 'utf8'), '1\n2\n');
});

test('STURDY_WORKERS_TRANSPORT picks the transport', needsProc, async (t) => {
  const worker = await startWorker(t);
  const sharesMemory = fs.readFileSync(`/proc/${worker.pid}/maps`, 'utf8').includes('memfd:sturdy');
  assert.equal(sharesMemory, process.env.STURDY_WORKERS_TRANSPORT !== 'socket');
});
