// Packs the package, and tests the tarball from outside the checkout with the tools people use.
// Arguments select test files by part of their name.

import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { fetchNode } from './fetch-node.mjs';
import { runnerFlags, testFiles } from './node-tests.mjs';
import { root, run } from './run.mjs';

const suite = join(root, '__test__/ecosystem');
const files = testFiles(suite, process.argv.slice(2));

function installTools() {
  const lock = fs.readFileSync(join(suite, 'package-lock.json'));
  const installed = join(suite, 'node_modules/.installed-lock');
  if (fs.existsSync(installed) && fs.readFileSync(installed).equals(lock)) return;
  run('npm', ['ci', '--ignore-scripts', '--include=dev', '--no-audit', '--no-fund'], {
    cwd: suite,
  });
  fs.writeFileSync(installed, lock);
}

function pack() {
  const folder = fs.mkdtempSync(join(tmpdir(), 'sturdy-tarball-'));
  process.on('exit', () => fs.rmSync(folder, { recursive: true }));
  run('npm', ['pack', '--loglevel=warn', `--pack-destination=${folder}`]);
  return join(folder, fs.readdirSync(folder)[0]);
}

function nodeOf(major) {
  if (process.versions.node.startsWith(`${major}.`)) return process.execPath;
  return fetchNode(`${process.platform}-${process.arch}`, major);
}

installTools();
const env = {
  ...process.env,
  ECOSYSTEM_TARBALL: pack(),
  ECOSYSTEM_NODE_20: nodeOf(20),
  ECOSYSTEM_NODE_24: nodeOf(24),
};
const flags = runnerFlags({ concurrency: 2, minutesPerFile: 15 });
run(process.execPath, [...flags, ...files], { cwd: suite, env });
