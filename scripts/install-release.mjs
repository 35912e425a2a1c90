// Makes a project in which the tests find the installed tarballs of a release, and no other build.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';

import { hostPlatform } from './build-addon.mjs';
import { root, run } from './run.mjs';

/** What is built, or makes the checkout the package itself. The tests of the docs read the rest. */
const NOT_COPIED = [
  '.git',
  'dist',
  'index.d.ts',
  'node_modules',
  'package-lock.json',
  'package.json',
  'target',
];

const { name, version, devDependencies } = JSON.parse(
  fs.readFileSync(join(root, 'package.json'), 'utf8'),
);

function copySources(project) {
  const filter = (path) => basename(path) !== 'node_modules';
  for (const entry of fs.readdirSync(root)) {
    if (NOT_COPIED.includes(entry)) continue;
    fs.cpSync(join(root, entry), join(project, entry), { recursive: true, filter });
  }
}

function findTarballs(folder) {
  // npm names the tarball of @scope/name as scope-name.
  const tarballs = [`${name}-${version}.tgz`, `${name}-${hostPlatform()}-${version}.tgz`];
  const missing = tarballs.find((tarball) => !fs.existsSync(join(folder, tarball)));
  if (missing) throw new Error(`${folder} has no ${missing}. Run scripts/pack-release.mjs first.`);
  return tarballs;
}

function installTarballs(project, folder, tarballs) {
  // Without a manifest of its own, the project would import the checkout by the package's name.
  fs.writeFileSync(join(project, 'package.json'), JSON.stringify({ private: true }));
  for (const tarball of tarballs) fs.copyFileSync(join(folder, tarball), join(project, tarball));
  // Offline, so that nothing that is already published can stand in for these.
  run('npm', ['install', '--offline', '--no-audit', '--no-fund', ...tarballs], { cwd: project });
}

function linkDevDependencies(project) {
  for (const dependency of Object.keys(devDependencies)) {
    const link = join(project, 'node_modules', dependency);
    fs.mkdirSync(dirname(link), { recursive: true });
    // This throws if one is not installed, where the tests that need it would only be skipped.
    fs.symlinkSync(fs.realpathSync(join(root, 'node_modules', dependency)), link, 'junction');
  }
}

/** Installs the tarballs in `folder`, which pack-release.mjs wrote. Returns the project's path. */
export function installRelease(folder) {
  const tarballs = findTarballs(folder);
  const project = join(root, 'target/release-test');
  fs.rmSync(project, { recursive: true, force: true });
  copySources(project);
  installTarballs(project, folder, tarballs);
  linkDevDependencies(project);

  const dist = fs.realpathSync(join(project, 'node_modules', name, 'dist'));
  const loaded = createRequire(join(project, '__test__/any.mjs')).resolve(name);
  assert.equal(dirname(loaded), dist, 'the tests would load another build');
  const holdsAddon = fs.readdirSync(dist).some((file) => file.endsWith('.node'));
  assert.ok(!holdsAddon, 'the main package holds an addon');
  return project;
}
