// The workloads in which a worker also asks or reads: each library, and each measure.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';

import { OURS, script } from './contestants.mjs';
import { statusField } from './proc.mjs';

export const PIPES = "a child's stdin and stdout";

const CHUNK_BYTES = 64 << 10;
const megabytes = (pid, field) => statusField(pid, field) / 1024;

async function openOurs() {
  const { createWorker } = await import('../dist/index.mjs');
  return createWorker({ script: script('sturdy-host-calls'), expose: { echo: (value) => value } });
}

/** Resolves to a function that has the worker make so many calls. */
async function openAsker(contestant) {
  if (contestant === OURS) {
    const worker = await openOurs();
    return (count) => worker.send('askMany', count);
  }
  const serialization = contestant.includes('JSON') ? 'json' : 'advanced';
  const { fork } = await import('node:child_process');
  const child = fork(script('fork-host-calls'), { serialization });
  let onDone;
  child.on('message', ({ id, ask, done }) =>
    done ? onDone(done) : child.send({ id, result: ask }),
  );
  return (count) => new Promise((resolve) => ((onDone = resolve), child.send({ count })));
}

/** `pipe` passes a stream through the other process. */
async function openPipe(contestant) {
  if (contestant === OURS) {
    const worker = await openOurs();
    return { pid: worker.pid, pipe: (input) => worker.stream('pipe', undefined, { input }) };
  }
  const code = 'process.stdout.write("!"); process.stdin.pipe(process.stdout)';
  const { spawn } = await import('node:child_process');
  const child = spawn(process.execPath, ['-e', code], { stdio: ['pipe', 'pipe', 'inherit'] });
  await new Promise((resolve) => child.stdout.once('data', () => resolve(child.stdout.pause())));
  // It stays open, so that its memory can still be read.
  return {
    pid: child.pid,
    pipe: (input) => (input.pipe(child.stdin, { end: false }), child.stdout),
  };
}

/** @type {Record<string, (contestant: string) => Promise<Record<string, number>>>} */
export const TWO_WAY_MEASURES = {
  async hostCalls(contestant) {
    const askMany = await openAsker(contestant);
    const rate = async (milliseconds) => {
      let count = 0;
      const start = performance.now();
      while (performance.now() - start < milliseconds) count += await askMany(2000);
      return (count / (performance.now() - start)) * 1000;
    };
    await rate(500);
    return { perSecond: await rate(1000) };
  },

  async upload(contestant) {
    const { pid, pipe } = await openPipe(contestant);
    const [total, chunk] = [2 ** 30, randomBytes(CHUNK_BYTES)];
    function* chunks() {
      for (let sent = 0; sent < total; sent += CHUNK_BYTES) yield chunk;
    }
    const [host, worker] = ['self', pid].map((each) => megabytes(each, 'VmRSS'));
    const start = performance.now();
    let received = 0;
    const iterator = pipe(Readable.from(chunks(), { objectMode: false }))[Symbol.asyncIterator]();
    while (received < total) {
      const { value } = await iterator.next();
      received += value.length;
      assert.equal(value.at(-1), chunk[(received - 1) % CHUNK_BYTES]);
    }
    return {
      perSecond: (total / 2 ** 20 / (performance.now() - start)) * 1000,
      hostMb: megabytes('self', 'VmHWM') - host,
      workerMb: megabytes(pid, 'VmHWM') - worker,
    };
  },
};
