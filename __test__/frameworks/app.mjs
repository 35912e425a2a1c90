// A user's app in a temporary folder, made of the files that docs/frameworks.md shows.

import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { getPriority, setPriority, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

import { freePort } from '../support/ports.mjs';

const { FRAMEWORKS_NODE_MODULES: NODE_MODULES } = process.env;
assert.ok(NODE_MODULES, 'Run these tests with `npm run test:frameworks`.');

// A build takes every core that it can get. Child processes inherit this.
setPriority(Math.max(getPriority(), 10));

export const LOOPBACK = '127.0.0.1';
export const POINTS_TO_GUIDE = /docs\/frameworks\.md/;

const ENV = {
  PATH: process.env.PATH,
  SystemRoot: process.env.SystemRoot,
  NO_COLOR: '1',
  NEXT_TELEMETRY_DISABLED: '1',
  // Otherwise Next.js may ask the registry for what it misses in a lock file.
  NEXT_IGNORE_INCORRECT_LOCKFILE: '1',
};

const guide = fs.readFileSync(new URL('../../docs/frameworks.md', import.meta.url), 'utf8');
const blocks = guide.matchAll(/^```[jt]s\r?\n\/\/ (\S+)\r?\n(.*?)^```/gms);
const guideFiles = new Map([...blocks].map(([, name, code]) => [name, code]));

export function fromGuide(name) {
  assert.ok(guideFiles.has(name), `docs/frameworks.md shows no ${name}`);
  return guideFiles.get(name);
}

/** Links files where it can: the packages are large, and Turbopack follows no link out of an app. */
function copyPackages(from, to) {
  fs.mkdirSync(to, { recursive: true });
  for (const entry of fs.readdirSync(from, { withFileTypes: true })) {
    const paths = [join(from, entry.name), join(to, entry.name)];
    if (entry.isDirectory()) copyPackages(...paths);
    else if (entry.isFile()) fs.linkSync(...paths);
  }
}

const scratch = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'sturdy-apps-')));
process.on('exit', () => fs.rmSync(scratch, { recursive: true, force: true }));

class Folder {
  constructor() {
    this.dir = fs.mkdtempSync(join(scratch, 'app-'));
  }

  path(name) {
    return join(this.dir, name);
  }

  write(name, text) {
    fs.mkdirSync(dirname(this.path(name)), { recursive: true });
    fs.writeFileSync(this.path(name), text);
  }

  remove(name) {
    fs.rmSync(this.path(name), { recursive: true });
  }

  /** A new folder with copies of only these, from which nothing else of this one can be reached. */
  deploy(...names) {
    const deployed = new Folder();
    for (const name of names)
      fs.cpSync(this.path(name), deployed.path(name), { recursive: true, verbatimSymlinks: true });
    return deployed;
  }

  /** Returns what the program printed, once it has ended by itself and without an error. */
  node(...args) {
    const options = { cwd: this.dir, env: ENV, encoding: 'utf8', timeout: 600_000 };
    const { status, stdout, stderr } = spawnSync(process.execPath, args, options);
    assert.equal(status, 0, `${stdout}${stderr}`);
    return stdout.trim();
  }

  /** Starts a Next.js server for the length of a test, and returns a function that requests a path. */
  async serve(t, ...args) {
    const port = await freePort(LOOPBACK);
    const env = { ...ENV, HOSTNAME: LOOPBACK, PORT: String(port) };
    const server = spawn(process.execPath, args, { cwd: this.dir, env });
    const closed = once(server, 'close');
    t.after(() => (server.kill(), closed));
    let output = '';
    await new Promise((resolve, reject) => {
      for (const stream of [server.stdout, server.stderr])
        stream.on('data', (data) => (output += data).includes('Ready in') && resolve());
      server.on('close', () => reject(new Error(`The server ended:\n${output}`)));
    });
    return async (path) => {
      const response = await fetch(`http://${LOOPBACK}:${port}${path}`);
      assert.equal(response.status, 200, output);
      return response.text();
    };
  }
}

export class App extends Folder {
  /** Has the guide's worker, built, its pool, and these other files of the guide. */
  constructor(...names) {
    super();
    copyPackages(NODE_MODULES, this.path('node_modules'));
    this.write('package.json', '{ "type": "module" }');
    for (const name of ['build-worker.mjs', 'pool.js', ...names]) this.write(name, fromGuide(name));

    // A real script has dependencies, which a deployment must not lose.
    this.write('node_modules/dependency/index.js', "require('node:os').platform();");
    this.write('worker.ts', `import 'dependency';\n${fromGuide('worker.ts')}`);
    this.node('build-worker.mjs');
  }
}
