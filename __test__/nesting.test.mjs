// Workers that create workers: a chain without end is stopped, and deliberate nesting works.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { WorkerStartError } from 'sturdy-workers';

import { LIBRARY } from './support/app.mjs';
import { DRIVERS, failureOf, scratch, startWorker } from './support/index.mjs';

/** Starts `jobs.cjs` from among these files. */
function startJobs(t, files, options) {
  const { write, path } = scratch(t);
  for (const [name, code] of Object.entries(files)) write(name, code);
  return startWorker(t, { script: undefined, module: path('jobs.cjs'), ...options });
}

const create = (name, how = 'createWorker', options = '') =>
  `${LIBRARY}.${how}({ module: require.resolve('./${name}'), ${options} })`;
const JOBS = 'require("./shared.cjs"); exports.ping = () => "pong";';

for (const driver of DRIVERS) {
  test(`a module that imports its own pool fails to start, ${driver} driver`, async (t) => {
    const shared = `\n${create('jobs.cjs', 'createPool', 'size: 2')}.catch(() => {});`;
    const error = await failureOf(
      startJobs(t, { 'jobs.cjs': JOBS, 'shared.cjs': shared }, { driver }),
    );
    assert.ok(error instanceof WorkerStartError);
    assert.match(error.message, /another worker of itself.*shared\.cjs:2:\d+\. Move/);
  });
}

test('two modules that create each other while they load are stopped', async (t) => {
  const other = `exports.ping = () => {}; ${create('jobs.cjs')}.catch(() => {});`;
  const jobs = `const made = ${create('other.cjs')}.catch((error) => error.message);
    exports.failure = () => made;`;
  const worker = await startJobs(t, { 'jobs.cjs': jobs, 'other.cjs': other });
  assert.match(await worker.send('failure'), /another worker of itself.*other\.cjs:1/);
});

test('a loading worker may create itself with other arguments, or as a runtime', async (t) => {
  const jobs = `${create('jobs.cjs', 'createRuntime')};
    const inner = process.argv[2] ? undefined : ${create('jobs.cjs', 'createWorker', "args: ['inner']")};
    exports.name = async () => (inner ? (await inner).send('name') : process.argv[2]);`;
  assert.equal(await (await startJobs(t, { 'jobs.cjs': jobs })).send('name'), 'inner');
});

test('handlers may nest workers ten deep', async (t) => {
  const jobs = `exports.descend = (depth) => ${create('jobs.cjs')}.then(
    (inner) => inner.send('descend', [depth + 1]),
    (error) => [depth, error.message],
  );`;
  const [depth, message] = await (await startJobs(t, { 'jobs.cjs': jobs })).send('descend', [1]);
  assert.equal(depth, 10);
  assert.match(message, /may be nested 10 deep/);
});

test('a loading worker may create itself with other workerData', async (t) => {
  const jobs = `const { depth } = ${LIBRARY}.getWorkerData();
    const inner = depth < 3 && ${create('jobs.cjs', 'createWorker', 'workerData: { depth: depth + 1 }')};
    exports.deepest = async () => (inner ? (await inner).send('deepest') : depth);`;
  const worker = await startJobs(t, { 'jobs.cjs': jobs }, { workerData: { depth: 1 } });
  assert.equal(await worker.send('deepest'), 3);
});

test('a script cannot create itself right after it has begun to serve', async (t) => {
  const code = `const { createWorker, startWorkerServer } = ${LIBRARY};
    let made;
    startWorkerServer({ failure: () => made }).then(() => {
      made = createWorker({ script: __filename }).catch((error) => error.message);
    });`;
  const worker = await startWorker(t, { script: scratch(t).write('worker.cjs', code) });
  assert.match(await worker.send('failure'), /another worker of itself/);
});
