// A user's project in a temporary folder, where nothing of the checkout can be resolved.

import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { hostPlatform } from '../../scripts/build-addon.mjs';
import { root } from '../../scripts/run.mjs';

export const {
  ECOSYSTEM_TARBALL: TARBALL,
  ECOSYSTEM_NODE_20: NODE_20,
  ECOSYSTEM_NODE_24: NODE_24,
} = process.env;
assert.ok(TARBALL, 'Run these tests with `npm run test:ecosystem`.');

export const PLATFORM_PACKAGE = `@sturdy-workers/${hostPlatform()}`;
export const ADDON = `node_modules/sturdy-workers/dist/sturdy-workers.${hostPlatform()}.node`;

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
export const tool = (path) => here(`node_modules/${path}`);

/** As in a user's shell: without what `npm run` and the test runner have added. */
const SHELL_ENV = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) =>
        !/^(npm_(package|lifecycle|config_local_prefix)|NODE_(TEST|PATH)|STURDY_|FORCE_COLOR)/.test(
          name,
        ),
    ),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.endsWith('.bin'))
    .join(delimiter),
  NO_COLOR: '1',
};

export class Project {
  /** `name` is the project's folder. It starts as a copy of these folders of fixtures/. */
  constructor(fixtures = [], name = 'app') {
    const parent = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'sturdy-')));
    process.on('exit', () => fs.rmSync(parent, { recursive: true, force: true }));
    this.dir = join(parent, name);
    this.write('package.json', JSON.stringify({ name: 'app', private: true }));
    for (const fixture of fixtures) this.copy(here(`fixtures/${fixture}`), '.');
  }

  path(name) {
    return join(this.dir, name);
  }

  write(name, text) {
    fs.mkdirSync(dirname(this.path(name)), { recursive: true });
    fs.writeFileSync(this.path(name), text);
  }

  copy(source, name) {
    fs.cpSync(source, this.path(name), { recursive: true });
  }

  install(options) {
    succeeded(this.run('npm', ['install', '--offline', '--no-audit', TARBALL], options));
    return this;
  }

  /** Makes these tools resolvable from the project, as if it had installed them. */
  link(...names) {
    for (const name of names) {
      const link = this.path(`node_modules/${name}`);
      fs.mkdirSync(dirname(link), { recursive: true });
      fs.symlinkSync(tool(name), link, 'junction');
    }
    return this;
  }

  /** Moves the addon into the platform's own package, where a release has it. */
  splitOffAddon() {
    const folder = `node_modules/${PLATFORM_PACKAGE}`;
    this.copy(join(root, 'npm', hostPlatform()), folder);
    fs.renameSync(this.path(ADDON), this.path(`${folder}/${basename(ADDON)}`));
    return this;
  }

  /** Fails if the command does not end by itself. */
  run(command, args, { env, cwd = '.', timeout = 120_000 } = {}) {
    const { error, status, stdout, stderr } = spawnSync(command, args, {
      cwd: this.path(cwd),
      env: { ...SHELL_ENV, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
      encoding: 'utf8',
      killSignal: 'SIGKILL',
      timeout,
    });
    const output = `${stdout}${stderr}`;
    assert.ok(!error, `${command} ${args.join(' ')}: ${error?.message}\n${output}`);
    return { status, stdout, stderr, output };
  }

  node(args, options) {
    return this.run(process.execPath, args, options);
  }
}

/** Returns what the command printed. */
export function succeeded({ status, stdout, output }) {
  assert.equal(status, 0, output);
  return stdout.trim();
}

export function failedWith({ status, output }, pattern) {
  assert.notEqual(status, 0, output);
  assert.match(output, pattern);
}
