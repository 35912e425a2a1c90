// Packs a release, and builds and runs the recipes of docs/frameworks.md with it. The frameworks are
// too big and slow for CI. Arguments select test files by part of their name.

import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { runnerFlags, testFiles } from './node-tests.mjs';
import { root, run } from './run.mjs';

const suite = join(root, '__test__/frameworks');
const files = testFiles(suite, process.argv.slice(2));

// Outside the checkout, so that nothing of it can be resolved.
const installed = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'sturdy-frameworks-')));
process.on('exit', () => fs.rmSync(installed, { recursive: true }));
for (const name of ['package.json', 'package-lock.json'])
  fs.copyFileSync(join(suite, name), join(installed, name));
const quietly = ['--ignore-scripts', '--include=dev', '--no-audit', '--no-fund'];
run('npm', ['ci', '--prefer-offline', ...quietly], { cwd: installed });

// As in a release, the addon is in a package of its own, which a framework has to be told about.
run(process.execPath, ['scripts/pack-release.mjs', 'dist', installed, '--partial']);
const tarballs = fs.readdirSync(installed).filter((name) => name.endsWith('.tgz'));
// With --force, npm also takes the addons of other platforms that dist/ may hold.
run('npm', ['install', '--offline', '--force', ...quietly, ...tarballs], { cwd: installed });

const env = { ...process.env, FRAMEWORKS_NODE_MODULES: join(installed, 'node_modules') };
const flags = runnerFlags({ concurrency: 1, minutesPerFile: 15 });
run(process.execPath, [...flags, ...files], { cwd: suite, env });
