// Workers start under whatever their host was started with, and after its surroundings have changed.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';

import { application, LIBRARY } from './support/app.mjs';
import { DRIVERS, isWindows, needsProc, startWorker } from './support/index.mjs';

const needsDeletion = { skip: isWindows && 'a directory in use cannot be deleted' };

const evaluate = async (start, code) => (await start()).send('run', code);

/** Evaluates `code` in a worker that has crashed once since `change` ran in the host. */
async function evaluateAfter(start, { change, code }) {
  const worker = await start();
  new Function('fs', change)(require('node:fs'));
  await worker.send('run', 'process.exit(1)').catch(() => {});
  return [await worker.send('run', code), await (await start()).send('run', code)];
}

for (const driver of DRIVERS) {
  describe(`launching, ${driver} driver`, () => {
    test('preloads in NODE_OPTIONS may start threads and processes, and register loaders', async (t) => {
      const { host } = application(t, {
        'idle.cjs': '',
        'hooks.mjs': '',
        'an agent.cjs': `const { Worker } = require('worker_threads');
          if (!process.env.IN_AGENT) {
            const env = { ...process.env, IN_AGENT: '1' };
            const thread = new Worker(__dirname + '/idle.cjs', { env });
            const child = require('child_process').fork(__dirname + '/idle.cjs', { env, detached: true });
            globalThis.codes = [thread, child].map((started) => require('events').once(started, 'exit'));
            process.env.IN_AGENT = '1';
            require('module').register('./hooks.mjs', require('url').pathToFileURL(__filename));
            delete process.env.IN_AGENT;
          }`,
      });
      const env = { NODE_OPTIONS: '--no-deprecation --require "./an agent.cjs"' };
      const input = 'Promise.all(codes).then((all) => all.map(([code]) => code))';
      assert.deepEqual(await host(evaluate, { driver, env, input }), [0, 0]);
    });

    test('process-wide flags do no harm, and the others take effect', async (t) => {
      const { host } = application(t);
      const NODE_OPTIONS = '--title named --max-old-space-size=300 --dns-result-order=ipv4first';
      const flags = ['--expose-gc', '--frozen-intrinsics', '--max-http-header-size', '999'];
      const input = `[require('dns').getDefaultResultOrder(), Object.isFrozen(Array.prototype),
        require('http').maxHeaderSize, typeof gc, process.env.NODE_OPTIONS,
        Object.keys(process.env).filter((name) => /^STURDY_WORKERS_(CHANNEL|IDENTITY)/.test(name))]`;
      assert.deepEqual(await host(evaluate, { driver, flags, env: { NODE_OPTIONS }, input }), [
        'ipv4first',
        true,
        999,
        'function',
        NODE_OPTIONS,
        [],
      ]);
    });

    const create = `globalThis.made = library.createWorker({ script: 'worker.cjs', driver: '${driver}' })`;
    const agents = {
      'agent.cjs': `const library = ${LIBRARY}; ${create}`,
      'agent.mjs': `import library from './library.cjs'; ${create}`,
      'library.cjs': `module.exports = ${LIBRARY}`,
      'indirect.mjs': `import './agent.mjs'`,
    };
    for (const [way, options, expected] of [
      ['--require', { flags: ['-r', './agent.cjs'] }, 1],
      ['NODE_OPTIONS', { env: { NODE_OPTIONS: '-r ./agent.cjs' } }, 1],
      ['--import', { flags: ['--import', './agent.mjs'] }, 1],
      ['an import of an import', { flags: ['--import', './indirect.mjs'] }, 2],
    ]) {
      test(`a preload that creates a worker does not recurse, by ${way}`, async (t) => {
        // The guard ends the chain if the package does not.
        const guard = `if ((process.env.DEPTH += '.').length > 5) process.exit(9);`;
        const { host } = application(t, { ...agents, 'guard.cjs': guard });
        const depth = async function depth() {
          const worker = await globalThis.made;
          return worker ? 1 + (await worker.send('run', `(${depth})()`)) : 0;
        };
        const flags = ['-r', './guard.cjs', ...(options.flags ?? [])];
        assert.equal(await host(depth, { flags, env: { DEPTH: '', ...options.env } }), expected);
      });
    }

    test('preloads are found after the host has changed its directory', async (t) => {
      const exports = { '.': { require: './wrong.cjs', import: './right.mjs' } };
      const { host } = application(t, {
        'a.js': 'globalThis.seen = ["a"]',
        'b.mjs': 'seen.push("b")',
        'node_modules/dual/package.json': JSON.stringify({ exports }),
        'node_modules/dual/wrong.cjs': '',
        'node_modules/dual/right.mjs': 'seen.push("dual")',
      });
      const seen = await host(evaluateAfter, {
        driver,
        env: { NODE_OPTIONS: '-r ./a' },
        flags: ['--import=./b.mjs', '--import', 'dual'],
        input: { change: 'process.chdir("..")', code: 'seen.join()' },
      });
      assert.deepEqual(seen, ['a,b,dual', 'a,b,dual']);
    });

    test(
      "workers start after the host's directory and env file are gone",
      needsDeletion,
      async (t) => {
        const { host, path } = application(t, { 'old/.env': 'FROM_FILE=yes' });
        const seen = await host(evaluateAfter, {
          driver,
          cwd: path('old'),
          flags: ['--env-file=.env'],
          input: {
            change: 'fs.rmSync(process.cwd(), { recursive: true }); process.chdir(".")',
            code: 'process.env.FROM_FILE',
          },
        });
        assert.deepEqual(seen, ['yes', 'yes']);
      },
    );

    test('a preload that fails is quoted', async (t) => {
      const { path } = application(t, { 'bad.cjs': 'throw new TypeError("no licence key")' });
      for (const [file, message] of [
        ['bad.cjs', /TypeError: no licence key/],
        ['gone.cjs', /Cannot find module .*gone\.cjs/],
      ]) {
        const env = { NODE_OPTIONS: `-r ${JSON.stringify(path(file))}` };
        await assert.rejects(startWorker(t, { driver, env }), message);
      }
    });

    test('a flag that Node does not know is quoted', async (t) => {
      await assert.rejects(startWorker(t, { driver, execArgv: ['--no-such'] }), /start.*--no-such/);
    });
  });
}

test('a preload that only hooks require is inherited', async (t) => {
  const { host } = application(t, {
    'hook.cjs': `const { prototype } = require('module'), { _compile } = prototype;
      prototype._compile = function (...args) { return _compile.apply(this, args); };
      globalThis.hooked = true;`,
  });
  assert.equal(await host(evaluate, { flags: ['-r', './hook.cjs'], input: 'hooked' }), true);
});

test('a handler may start its own script again, with the preloads', async (t) => {
  const { host } = application(t, { 'mark.cjs': 'globalThis.marked = true' });
  const input = `${LIBRARY}.createWorker({ script: __filename }).then((inner) => inner.send('run', 'marked'))`;
  assert.equal(await host(evaluate, { flags: ['-r', './mark.cjs'], input }), true);
});

test("workers start after the host's Node binary is gone", needsProc, async (t) => {
  // A copy of the emulator's wrapper would delete the original.
  if (fs.statSync(process.execPath).size < 2 ** 20) return t.skip('this Node is a wrapper script');
  const { host, path } = application(t);
  fs.copyFileSync(process.execPath, path('node'), fs.constants.COPYFILE_FICLONE);
  const input = { change: 'fs.rmSync(process.execPath)', code: 'process.version' };
  const seen = await host(evaluateAfter, { command: path('node'), input });
  assert.deepEqual(seen, [process.version, process.version]);
});

test(
  'the flags in a configuration file are inherited',
  { skip: Number.parseInt(process.versions.node) < 24 && 'this Node may read none' },
  async (t) => {
    for (const driver of DRIVERS) {
      const { host } = application(t, {
        'mark.cjs': 'globalThis.marked = true',
        'flags.json': JSON.stringify({ nodeOptions: { require: ['./mark.cjs'] } }),
      });
      const flags = ['--experimental-config-file=flags.json'];
      const input = { change: 'process.chdir("..")', code: 'marked' };
      assert.deepEqual(await host(evaluateAfter, { driver, flags, input }), [true, true]);
    }
  },
);
