import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { NODE_20, NODE_24, Project, succeeded } from './project.mjs';

const CRASH = 'uncaught-exception: stray';
const project = new Project(['sentry']).install().link('@sentry/node');
const linesOf = (text) => text.trim().split('\n').toSorted();

for (const [version, node] of Object.entries({ 20: NODE_20, 24: NODE_24 })) {
  const run = (...args) => project.run(node, ['--import', './instrument.mjs', ...args]);
  const failWorker = (options) =>
    linesOf(succeeded(run('worker-fails.mjs', JSON.stringify(options))));

  describe(`an uncaught error under Sentry, on Node ${version}`, () => {
    test('is reported, and is the cause of the crash', () => {
      assert.deepEqual(failWorker({}), ['reported', CRASH]);
    });

    test('crashes a thread, where Sentry does not listen', () => {
      assert.deepEqual(failWorker({ driver: 'thread', hookMs: 0 }), ['hook', CRASH]);
    });

    for (const [speed, ms] of Object.entries({ quicker: 0, slower: 1000 })) {
      test(`with a hook that is ${speed} than the report, both finish`, () => {
        assert.deepEqual(failWorker({ hookMs: ms }), ['hook', 'reported', CRASH]);
      });

      test(`in a host whose drain is ${speed} than the report, both finish`, () => {
        const { status, stdout, output } = run('host-fails.mjs', String(ms));
        assert.deepEqual([status, linesOf(stdout)], [1, ['drained', 'reported']], output);
      });
    }
  });
}
