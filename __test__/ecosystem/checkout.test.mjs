// These two build from source. They see the last commit, not the working tree.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';

import { root } from '../../scripts/run.mjs';
import { Project, succeeded } from './project.mjs';

// A copy of the checkout's build saves compiling the dependencies. Sharing the folder itself would
// leave the commit's addon there, and Cargo would take it for the working tree's.
const cache = new Project();
const built = join(process.env.CARGO_TARGET_DIR ?? join(root, 'target'), 'release');
succeeded(cache.run('cp', ['-Rp', built, 'release']));
const building = { env: { CARGO_TARGET_DIR: cache.dir }, timeout: 600_000 };

// Cloned before the first test builds, so that Cargo finds that build fresh for the second.
const commit = succeeded(cache.run('git', ['-C', root, 'rev-parse', 'HEAD']));
const clone = new Project();
succeeded(clone.run('git', ['clone', '--quiet', '--no-checkout', root, 'checkout']));
succeeded(clone.run('git', ['checkout', '--quiet', commit], { cwd: 'checkout' }));

test('installing from a git URL builds the package', () => {
  const project = new Project(['plain']);
  const url = `git+${pathToFileURL(clone.path('checkout'))}#${commit}`;
  succeeded(project.run('npm', ['install', '--no-audit', url], building));
  for (const host of ['import.mjs', 'require.cjs'])
    assert.equal(succeeded(project.node([host])), '42');
});

test('npm start installs, builds and runs the demo in a fresh clone', () => {
  for (const name of ['node_modules', 'dist'])
    assert.ok(!fs.existsSync(clone.path(`checkout/${name}`)));
  const printed = succeeded(clone.run('npm', ['start'], { ...building, cwd: 'checkout' }));
  assert.match(printed, /Transport: shared memory/);
  assert.equal(succeeded(clone.run('git', ['status', '--short'], { cwd: 'checkout' })), '');
});
