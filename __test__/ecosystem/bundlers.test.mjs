import assert from 'node:assert/strict';
import fs from 'node:fs';
import { basename, dirname } from 'node:path';
import { before, describe, test } from 'node:test';
import { promisify } from 'node:util';

import { build } from 'esbuild';
import webpack from 'webpack';

import { failedWith, Project, succeeded } from './project.mjs';

const MARK_EXTERNAL = /^\w*Error: .*Mark 'sturdy-workers' as external/m;

const BUNDLERS = {
  async esbuild(entry, outfile, format, external) {
    const options = { bundle: true, platform: 'node', logLevel: 'error' };
    await build({ entryPoints: [entry], outfile, format, external, ...options });
  },
  async webpack(entry, outfile, format, externals) {
    const module = format === 'esm';
    const stats = await promisify(webpack)({
      mode: 'production',
      optimization: { minimize: false },
      target: 'node20',
      context: dirname(entry),
      entry,
      externals,
      externalsType: module ? 'module' : 'commonjs',
      experiments: { outputModule: module },
      output: { path: dirname(outfile), filename: basename(outfile), module },
    });
    assert.ok(!stats.hasErrors(), stats.toString('errors-only'));
  },
};

// Bundles are made in one place and run in another, which has the package installed or does not.
const source = new Project(['plain', 'bundled']).install();
const installed = new Project(['plain']).install();
const bare = new Project(['plain']);
installed.copy(source.path('require.cjs'), 'host.cjs');

function whileSourceIsAway(action) {
  fs.renameSync(source.dir, `${source.dir}.away`);
  try {
    return action();
  } finally {
    fs.renameSync(`${source.dir}.away`, source.dir);
  }
}

for (const [bundler, bundle] of Object.entries(BUNDLERS)) {
  for (const [format, extension] of Object.entries({ cjs: 'cjs', esm: 'mjs' })) {
    describe(`${bundler}, ${format} output`, () => {
      const deploy = async (entry, external = []) => {
        const name = `out/${bundler}-${entry}-${external.length}.${extension}`;
        await bundle(source.path(entry), installed.path(name), format, external);
        bare.copy(installed.path(name), name);
        return name;
      };
      const run = (project, ...args) => whileSourceIsAway(() => project.node(args));
      const works = (...args) => assert.equal(succeeded(run(installed, ...args)), '42');

      test('a host works with the package marked external', async () => {
        works(await deploy('import.mjs', ['sturdy-workers']), 'worker.cjs');
      });

      test('a worker script works with the package bundled in', async () => {
        works('host.cjs', await deploy(`worker.${extension}`));
      });

      for (const entry of ['import.mjs', 'require.cjs']) {
        describe(`${entry} with the package bundled in`, () => {
          let host;
          before(async () => (host = await deploy(entry)));

          if (bundler === 'esbuild' && format === 'esm' && entry === 'require.cjs') {
            test('says to mark the package external, as the bundle has no require()', () => {
              failedWith(run(installed, host, 'worker.cjs'), MARK_EXTERNAL);
            });
          } else {
            test('works beside an installed copy', () => works(host, 'worker.cjs'));
          }

          test('says to mark the package external when it is alone', () => {
            failedWith(run(bare, host, 'worker.cjs'), MARK_EXTERNAL);
          });
        });
      }
    });
  }
}
