// Installs the tarballs of a release in an empty project, and runs the Node tests against them.
// Usage: node scripts/test-release.mjs <folder of tarballs> [part of a test file's name ...]

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';

import { hostPlatform } from './build-addon.mjs';
import { testArguments, TRANSPORTS } from './node-tests.mjs';
import { root, run } from './run.mjs';

const [folder, ...wanted] = process.argv.slice(2);
if (!folder) throw new Error('Name the folder that scripts/pack-release.mjs wrote.');
const args = testArguments(wanted);

// Inside the project, so that the tests find their own dependencies further up.
const cwd = join(root, 'target/release-test');
fs.rmSync(cwd, { recursive: true, force: true });
fs.cpSync(join(root, '__test__'), join(cwd, '__test__'), { recursive: true });
const { name, version, main } = JSON.parse(fs.readFileSync(join(root, 'package.json'), 'utf8'));
// Some tests load the package by the path of the folder above them.
const manifest = { private: true, main: `node_modules/${name}/${main}` };
fs.writeFileSync(join(cwd, 'package.json'), JSON.stringify(manifest));

// npm names the tarball of @scope/name as scope-name.
const tarballs = [`${name}-${version}.tgz`, `${name}-${hostPlatform()}-${version}.tgz`];
for (const tarball of tarballs) fs.copyFileSync(join(folder, tarball), join(cwd, tarball));
// Offline, so that nothing that is already published can stand in for these.
run('npm', ['install', '--offline', '--no-audit', '--no-fund', ...tarballs], { cwd });

const installed = fs.readdirSync(join(cwd, 'node_modules', name, 'dist'));
assert.ok(!installed.some((file) => file.endsWith('.node')), 'the main package holds an addon');
for (const transport of TRANSPORTS) {
  console.log(`\nNode tests of the installed release, transport: ${transport}`);
  run(process.execPath, args, {
    cwd,
    env: { ...process.env, STURDY_WORKERS_TRANSPORT: transport },
  });
}
