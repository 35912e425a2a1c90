import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { before, describe, test } from 'node:test';

import { root } from '../../scripts/run.mjs';
import {
  ADDON,
  failedWith,
  PLATFORM_PACKAGE,
  Project,
  succeeded,
  TARBALL,
  tool,
} from './project.mjs';

/** An environment whose PATH has Node, npm and a shell, but no compiler. */
function withoutRust(project) {
  const bin = project.path('../bin');
  fs.mkdirSync(bin);
  fs.symlinkSync(process.execPath, join(bin, 'node'));
  for (const name of ['npm', 'sh'])
    fs.symlinkSync(succeeded(project.run('sh', ['-c', `command -v ${name}`])), join(bin, name));
  const options = { env: { PATH: bin } };
  assert.notEqual(project.run('sh', ['-c', 'command -v cargo'], options).status, 0);
  return options;
}

const INSTALLERS = {
  npm: (project, options) => project.install(options),
  pnpm(project, options) {
    const args = ['add', '--offline', `--store-dir=${project.path('../store')}`, TARBALL];
    succeeded(project.node([tool('pnpm/bin/pnpm.mjs'), ...args], options));
  },
};

for (const [name, install] of Object.entries(INSTALLERS)) {
  describe(`installed by ${name}, with no Rust on the PATH`, () => {
    const project = new Project(['plain']);
    const options = withoutRust(project);
    before(() => install(project, options));

    for (const host of ['import.mjs', 'require.cjs']) {
      test(`${host} runs`, () => assert.equal(succeeded(project.node([host], options)), '42'));
    }

    test('instanceof holds across import and require', () => {
      assert.equal(succeeded(project.node(['both.mjs'], options)), 'true true\ntrue true');
    });

    test('the demo runs on shared memory', () => {
      project.copy(join(root, 'examples/demo'), 'demo');
      assert.match(succeeded(project.node(['demo/main.mjs'], options)), /Transport: shared memory/);
    });
  });
}

test('the package has no install script, no dependency and no source files', () => {
  const project = new Project().install();
  const read = (name) => JSON.parse(fs.readFileSync(project.path(name), 'utf8'));
  const { packages } = read('package-lock.json');
  assert.deepEqual(Object.keys(packages), ['', 'node_modules/sturdy-workers']);
  assert.equal(packages['node_modules/sturdy-workers'].hasInstallScript, undefined);
  const strangers = fs
    .readdirSync(project.path('node_modules/sturdy-workers'))
    .filter((name) => !/^(dist|LICENSE|README\.md|package\.json|.*\.d\.ts)$/.test(name));
  assert.deepEqual(strangers, []);
});

test(
  'the installed addon maps shared memory, unless the socket is forced',
  { skip: process.platform !== 'linux' && 'it reads /proc' },
  () => {
    const project = new Project(['plain']).install();
    const printMaps = `require('sturdy-workers').createWorker({ script: 'worker.cjs' })
      .then(({ pid }) => console.log(fs.readFileSync('/proc/' + pid + '/maps', 'utf8')))`;
    const maps = (env) => succeeded(project.node(['-e', printMaps], { env }));
    const ring = /rw-s .*memfd:sturdy-workers/;
    const byDefault = maps({});
    assert.ok(byDefault.includes(project.path(ADDON)));
    assert.match(byDefault, ring);
    assert.doesNotMatch(maps({ STURDY_WORKERS_TRANSPORT: 'socket' }), ring);
  },
);

describe('the addon', () => {
  test('is found in the platform package', () => {
    const project = new Project(['plain']).install().splitOffAddon();
    assert.equal(succeeded(project.node(['import.mjs'])), '42');
  });

  test('when missing, gives an error that names the package and the cure', () => {
    const project = new Project(['plain']).install();
    fs.rmSync(project.path(ADDON));
    succeeded(project.node(['-e', "require('sturdy-workers')"]));
    for (const host of ['import.mjs', 'require.cjs']) {
      const advice = new RegExp(`needs the package '${PLATFORM_PACKAGE}'.*--include=optional`);
      failedWith(project.node([host]), advice);
    }
  });

  test('when damaged, gives an error that names the file', () => {
    const project = new Project(['plain']).install();
    project.write(ADDON, 'not a library');
    failedWith(project.node(['import.mjs']), /could not load its addon .*sturdy-workers\..*\.node/);
  });
});
