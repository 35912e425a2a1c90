// A program with two copies of the package, as when a library depends on another version.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';

import * as own from 'sturdy-workers';

import { application, LIBRARY } from './support/app.mjs';
import { copyDist } from './support/built.mjs';
import { needsSignals, packageRoot, runNode } from './support/index.mjs';

const require = createRequire(import.meta.url);

/** An application with a second copy, addon and all, in its folder `copy`. */
function withCopy(t, files) {
  const app = application(t, files);
  copyDist(app.path('copy/dist'));
  fs.copyFileSync(join(packageRoot, 'package.json'), app.path('copy/package.json'));
  return app;
}

test('instanceof knows the errors of another copy, and no others', (t) => {
  const app = application(t);
  fs.copyFileSync(join(packageRoot, 'dist/sturdy-main.cjs'), app.path('main.cjs'));
  const other = require(app.path('main.cjs')).api;
  assert.notEqual(other.WorkerError, own.WorkerError);
  class Special extends own.WorkerClosedError {}
  const classes = [own.WorkerError, own.WorkerClosedError, own.WorkerStartError, Special];
  const kindsOf = (value) => classes.filter((Class) => value instanceof Class);

  assert.deepEqual(kindsOf(new other.WorkerClosedError('')), classes.slice(0, 2));
  assert.deepEqual(kindsOf(new Special('')), [...classes.slice(0, 2), Special]);
  const lookalike = Object.assign(new Error(), { name: 'WorkerClosedError' });
  for (const value of [lookalike, null, 'text', Object.create(null), own.WorkerError.prototype])
    assert.deepEqual(kindsOf(value), []);
});

test("another copy's shared buffer is refused in every form", async (t) => {
  const outcomes = await withCopy(t).host(async (start) => {
    const bytes = require('./copy').createSharedBuffer(8);
    const worker = await start();
    // V8 writes an array that has a hole.
    const holed = (value) => Object.assign([], { 1: value });
    const forms = [bytes, bytes.buffer, new Int32Array(bytes.buffer)];
    const attempts = [
      ...[...forms, ...forms.map(holed)].map((value) => worker.send('run', { value })),
      start({ workerData: bytes }),
    ];
    return {
      refusals: await Promise.all(attempts.map((each) => each.catch((error) => error.message))),
      copied: (await worker.send('run', Buffer.from(bytes))).length,
    };
  });
  assert.equal(outcomes.refusals.length, 7);
  for (const message of outcomes.refusals)
    assert.match(message, /shared buffer from another copy of sturdy-workers/);
  assert.equal(outcomes.copied, 8);
});

test('closeOnSignals drains both copies in one shutdown', needsSignals, async (t) => {
  async function main(first) {
    const { createWorker, closeOnSignals } = first;
    const second = require('./copy');
    let noteAsked, noteDraining;
    const asked = new Promise((resolve) => (noteAsked = resolve));
    const draining = new Promise((resolve) => (noteDraining = resolve));
    closeOnSignals({ onShutdown: () => console.log('first hook') });
    const helper = await createWorker({ script: 'worker.cjs' });
    const ask = async (code) => {
      noteAsked();
      await draining;
      return helper.send('run', code);
    };
    const worker = await second.createWorker({ script: 'worker.cjs', expose: { ask } });
    second.closeOnSignals({
      beforeClose: () => void setImmediate(noteDraining),
      onShutdown: () => console.log('second hook'),
    });
    const answer = worker.send('run', `require('./copy').getHost().ask('6 * 7')`);
    await asked;
    // A process manager signals the workers too.
    process.kill(worker.pid, 'SIGTERM');
    process.kill(process.pid, 'SIGTERM');
    console.log(await answer);
  }
  const app = withCopy(t, { 'main.cjs': `(${main})(${LIBRARY})` });
  const { code, stdout, stderr } = await runNode(t, ['main.cjs'], { cwd: app.dir }).ended;
  assert.deepEqual(
    { code, stdout, stderr },
    { code: 0, stdout: '42\nfirst hook\nsecond hook\n', stderr: '' },
  );
});
