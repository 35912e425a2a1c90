// Workers that hold state: a real database, and a wasm module that traps.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';

import { NODE_20, NODE_24, Project, succeeded, tool } from './project.mjs';

const project = new Project(['stateful']).install().link('better-sqlite3');

/** For Node 20, with that Node's own headers. A debug build compiles several times as fast. */
function buildSqlite() {
  if (fs.existsSync(tool('better-sqlite3/build/Debug/better_sqlite3.node'))) return;
  const env = { npm_config_nodedir: dirname(dirname(fs.realpathSync(NODE_20))) };
  const build = `node-gyp rebuild --debug --jobs=2 --directory="${tool('better-sqlite3')}"`;
  project.write('package.json', JSON.stringify({ private: true, scripts: { build } }));
  succeeded(project.run('npm', ['run', 'build'], { env, timeout: 600_000 }));
}

test('transfers in better-sqlite3 keep the total through kills, timeouts, reloads and recycling', () => {
  buildSqlite();
  const results = JSON.parse(succeeded(project.run(NODE_20, ['transfers.cjs'])));
  assert.equal(results.length, 20);
  let moved = 0;
  for (const [disturbance, outcome, balances] of results) {
    const endsProcess = disturbance === 'kill' || disturbance === 'timeout';
    assert.equal(outcome, endsProcess ? 'rejected' : 'committed', disturbance);
    if (!endsProcess) moved++;
    assert.deepEqual(balances, [100 - moved, moved], disturbance);
  }
});

for (const [version, node] of Object.entries({ 20: NODE_20, 24: NODE_24 })) {
  for (const driver of ['process', 'thread']) {
    test(`retire() mends a ${driver} after a wasm trap, on Node ${version}`, () => {
      const run = (name) => JSON.parse(succeeded(project.run(node, ['trap.cjs', name, driver])));
      assert.deepEqual(run('divide').outcomes, [3, 'divide by zero', 'unreachable']);
      assert.deepEqual(run('divideOrRetire'), { outcomes: [3, 'divide by zero', 2], crashes: 0 });
    });
  }
}
