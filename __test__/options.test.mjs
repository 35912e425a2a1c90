import assert from 'node:assert/strict';
import { test } from 'node:test';

import { closeOnSignals, createPool, createRuntime, createWorker } from 'sturdy-workers';

import { fixture, runHost, RETRY, startWorker } from './support/index.mjs';

const script = fixture('worker.mjs');

const BAD = [
  [
    { script: undefined },
    /TypeError: options\.script must be a path or a file: URL, but is undefined/,
  ],
  [{ script: new URL('https://example.com/w.js') }, /TypeError.*https:\/\/example\.com\/w\.js/],
  [{ timeuot: 1 }, /TypeError: Unknown option 'timeuot'.*Known: .*timeout/],
  [{ size: 2 }, /TypeError: Unknown option 'size'/],
  [{ args: ['a', 5] }, /TypeError: options\.args\[1\].*5/],
  [{ args: ['a\0b'] }, /TypeError.*NUL/],
  [{ env: { 'A=B': 'c' } }, /TypeError.*'A=B'/],
  [{ stdio: 'loud' }, /TypeError.*'inherit', 'pipe', 'ignore'.*'loud'/],
  [{ timeout: '5' }, /TypeError: options\.timeout.*'5'/],
  [{ timeout: NaN }, /RangeError: options\.timeout.*NaN/],
  [{ timeout: { echo: -1 } }, /RangeError: options\.timeout\.echo.*-1/],
  [{ unexpectedShutdown: 'retry' }, /TypeError.*an object.*'retry'/],
  [{ unexpectedShutdown: { strategy: 'again' } }, /TypeError.*'again'/],
  [{ unexpectedShutdown: { strategy: 'retry', attempts: 0 } }, /RangeError.*attempts.*0/],
  [{ unexpectedShutdown: { attempts: 3 } }, /TypeError: With attempts.*'retry'/],
  [
    { unexpectedShutdown: { echo: { strategy: 'retry', attempts: 1.5 } } },
    /RangeError.*echo\.attempts.*1\.5/,
  ],
  [{ unexpectedShutdown: { echo: RETRY }, restart: false }, /TypeError.*restart is false.*'retry'/],
  [{ restart: { maxCrash: 1 } }, /TypeError: Unknown option 'maxCrash' in options\.restart/],
  [{ maxInFlight: 0 }, /RangeError.*maxInFlight.*0/],
  [{ maxMessageBytes: 2 ** 40 }, /RangeError.*maxMessageBytes/],
  [{ driver: 'fiber' }, /TypeError.*'fiber'/],
  [{ driver: 'thread', cwd: '.' }, /TypeError: options\.cwd.*thread/],
  [
    { driver: 'thread', maxMemoryMb: 100 },
    /TypeError: options\.maxMemoryMb is 100.*resourceLimits/,
  ],
  [
    { driver: 'thread', recycleAfter: { memoryMb: 100 } },
    /TypeError: options\.recycleAfter\.memoryMb/,
  ],
  [
    { driver: 'thread', execArgv: ['--max-old-space-size=10'] },
    /WorkerStartError.*--max-old-space-size/,
  ],
  [{ resourceLimits: {} }, /TypeError.*needs driver: 'thread'/],
  [{ workerData: () => {} }, /WorkerMessageError: The workerData cannot be sent/],
  [{ serializer: JSON }, /TypeError.*Serializer/],
  [{ logger: {} }, /TypeError.*debug, info, warn and error/],
  [{ spawnOptions: {} }, /TypeError: Unknown option 'spawnOptions'.*Use 'args'/],
];

test('a bad option rejects with an error that quotes it', async () => {
  for (const [options, expected] of BAD)
    await assert.rejects(createWorker({ script, ...options }), expected);
  await assert.rejects(createWorker(), /TypeError: options must be an object/);
  await assert.rejects(createPool({ script, size: 0 }), /RangeError: options\.size.*0/);
  await assert.rejects(
    createPool({ script, size: { min: 3, max: 2 } }),
    /RangeError: options\.size\.min.*3/,
  );
  assert.throws(
    () => createRuntime({ script, argsForKey: ['a'] }),
    /TypeError: options\.argsForKey must be a function/,
  );
  assert.throws(() => closeOnSignals({ timeout: 1 }), /TypeError: Unknown option 'timeout'/);
});

test('limits too long for a JavaScript timer, or infinite, do not fire', async (t) => {
  for (const limit of [2 ** 31 + 5, 1e300, Infinity]) {
    const limits = {
      timeout: limit,
      shutdownTimeoutMs: limit,
      cancelGraceMs: limit,
      unresponsiveAfterMs: limit,
    };
    const worker = await startWorker(t, {
      ...limits,
      maxMemoryMb: limit,
      restart: { windowMs: limit, maxCrashes: limit },
    });
    assert.equal(await worker.send('run', '() => sleep(30, "in time")'), 'in time');
    const codes = [];
    await worker.on('exit', ({ code }) => codes.push(code)).close();
    assert.deepEqual(codes, [0]);
  }
});

test('an unknown transport is refused', async (t) => {
  const main = ({ createWorker }, script) =>
    createWorker({ script }).catch((error) => console.log(error.message));
  const { stdout } = await runHost(t, main, { env: { STURDY_WORKERS_TRANSPORT: 'pigeon' } }).ended;
  assert.match(stdout, /STURDY_WORKERS_TRANSPORT must be one of 'shm', 'socket', but is 'pigeon'/);
});
