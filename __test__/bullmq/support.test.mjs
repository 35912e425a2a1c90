import assert from 'node:assert/strict';
import { test } from 'node:test';

import { runNode } from '../support/index.mjs';
import { here } from './support.mjs';

test('a test whose script cannot start fails, says why, and ends', async (t) => {
  const { code, stdout } = await runNode(t, ['--test-reporter=tap', here('doomed.mjs')]).ended;
  assert.equal(code, 1);
  const [, serve, startHost, run] = stdout.split(/^not ok /m);
  assert.match(serve, /no second start/);
  assert.match(startHost, /no second start/);
  assert.match(run, /no sender/);
});
