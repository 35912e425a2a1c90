// Packs a whole release, and publishes it to a stand-in for npm that only notes its arguments.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { basename, delimiter, join } from 'node:path';
import { before, describe, test } from 'node:test';

import { hostPlatform } from '../../scripts/build-addon.mjs';
import { root } from '../../scripts/run.mjs';
import { failedWith, Project, succeeded } from './project.mjs';

const { version } = JSON.parse(fs.readFileSync(join(root, 'package.json'), 'utf8'));
const platforms = fs.readdirSync(join(root, 'npm')).sort();
const platformPackages = platforms.map((platform) => `@sturdy-workers/${platform}`);
const tarballOf = (platform) => `sturdy-workers-${platform ? `${platform}-` : ''}${version}.tgz`;
const tarballs = [...platforms.map(tarballOf), tarballOf()];

const project = new Project(['plain']);
const addonOf = (platform) => `sturdy-workers.${platform}.node`;
for (const platform of platforms) project.write(`addons/${addonOf(platform)}`, platform);
project.copy(join(root, 'dist', addonOf(hostPlatform())), `addons/${addonOf(hostPlatform())}`);

const REPOSITORY = { GITHUB_SERVER_URL: 'https://git.example', GITHUB_REPOSITORY: 'owner/name' };
const NO_REPOSITORY = { GITHUB_SERVER_URL: undefined, GITHUB_REPOSITORY: undefined };
const pack = (args, env) =>
  project.node([join(root, 'scripts/pack-release.mjs'), ...args], { env });
const manifestIn = (tarball) =>
  JSON.parse(succeeded(project.run('tar', ['-xzOf', tarball, 'package/package.json'])));

describe('packing', () => {
  before(() => succeeded(pack(['addons', 'packed'], REPOSITORY)));

  test('every package names the repository, and the main one its scoped platform packages', () => {
    const manifests = tarballs.map((tarball) => manifestIn(`packed/${tarball}`));
    assert.deepEqual(
      manifests.map(({ name }) => name),
      [...platformPackages, 'sturdy-workers'],
    );
    for (const manifest of manifests) {
      assert.equal(manifest.repository.url, 'git+https://git.example/owner/name.git');
      assert.equal(manifest.private, undefined);
    }
    assert.deepEqual(
      manifests.at(-1).optionalDependencies,
      Object.fromEntries(platformPackages.map((name) => [name, version])),
    );
  });

  test('the main package finds its addon in the platform package', () => {
    const files = [tarballOf(), tarballOf(hostPlatform())].map((name) => `./packed/${name}`);
    succeeded(project.run('npm', ['install', '--offline', '--no-audit', ...files]));
    assert.equal(succeeded(project.node(['import.mjs'])), '42');
  });

  test('without a repository it fails, and writes nothing', () => {
    failedWith(pack(['addons', 'refused'], NO_REPOSITORY), /Error: .*GITHUB_REPOSITORY is not set/);
    assert.ok(!fs.existsSync(project.path('refused')));
  });

  test('a local trial needs no repository, and is private', () => {
    succeeded(pack([join(root, 'dist'), 'trial', '--partial'], NO_REPOSITORY));
    for (const tarball of [tarballOf(), tarballOf(hostPlatform())])
      assert.equal(manifestIn(`trial/${tarball}`).private, true);
  });
});

describe('publishing', { skip: process.platform === 'win32' && 'it is a shell script' }, () => {
  const NPM = `#!/bin/sh
case $1 in
  --version) echo "$NPM_VERSION" ;;
  view) [ "$2" = "$PUBLISHED" ] && echo yes ;;
  publish) echo "$*" >>"$LOG" && [ -z "$REFUSE" ] ;;
esac
`;

  function publish({ tag = `v${version}`, files = tarballs, ...given } = {}) {
    const runner = new Project();
    for (const file of files) runner.write(`tarballs/${file}`, '');
    runner.write('package.json', JSON.stringify({ version }));
    runner.copy(join(root, 'npm'), 'npm');
    runner.write('log', '');
    runner.write('bin/npm', NPM);
    fs.chmodSync(runner.path('bin/npm'), 0o755);
    const env = {
      PATH: `${runner.path('bin')}${delimiter}${process.env.PATH}`,
      LOG: runner.path('log'),
      NPM_VERSION: '11.10.0',
      GITHUB_ACTIONS: 'true',
      ACTIONS_ID_TOKEN_REQUEST_URL: 'unused',
      ...given,
    };
    const result = runner.run('sh', [join(root, '.github/publish.sh'), tag, 'tarballs'], { env });
    const calls = fs.readFileSync(env.LOG, 'utf8').split('\n').slice(0, -1);
    return { ...result, calls, files: calls.map((call) => basename(call)) };
  }

  test('the workflow publishes with provenance, the main package last', () => {
    const result = publish();
    succeeded(result);
    assert.deepEqual(result.files, tarballs);
    for (const call of result.calls) assert.match(call, /--access public .*--provenance=true/);
  });

  test('by hand there is no provenance', () => {
    const { calls } = publish({ GITHUB_ACTIONS: '', ACTIONS_ID_TOKEN_REQUEST_URL: '' });
    assert.equal(calls.filter((call) => call.includes('--provenance=false')).length, 8);
  });

  test('what is published already is skipped', () => {
    const { files } = publish({ PUBLISHED: `${platformPackages[0]}@${version}` });
    assert.deepEqual(files, tarballs.slice(1));
  });

  test('a refused platform package holds the main one back', () => {
    const result = publish({ REFUSE: 'yes' });
    failedWith(result, new RegExp(`${platformPackages[0]} was not published`));
    assert.deepEqual(result.files, [tarballs[0]]);
  });

  for (const [what, given, message] of [
    ['another tag', { tag: 'v0.0.0' }, /The tag is v0.0.0/],
    ['no id-token permission', { ACTIONS_ID_TOKEN_REQUEST_URL: '' }, /id-token: write/],
    ['an old npm', { NPM_VERSION: '11.5.0' }, /needs npm 11.5.1 or newer, but this is 11.5.0/],
    ['a missing tarball', { files: tarballs.slice(0, -1) }, /\.tgz is missing/],
  ]) {
    test(`with ${what}, nothing is published`, () => {
      const result = publish(given);
      failedWith(result, message);
      assert.deepEqual(result.calls, []);
    });
  }
});
