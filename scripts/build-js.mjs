// Builds the JavaScript in dist/. Neither hosts nor workers compile the other side's code:
//
//   lib/main.ts                  sturdy-main.cjs      the public API, for index.cjs and index.mjs
//   lib/host/launch/launcher.ts  sturdy-launcher.cjs  starts the first process of a handle
//   lib/host/bundle.ts           sturdy-host.cjs      the rest of a handle
//   lib/worker/preload.ts        sturdy-preload.cjs   run in every worker before its script
//   lib/worker/plain-module.ts   sturdy-module.cjs    the script of a worker that has a `module`
//   lib/drivers.ts               drivers.js           the names of the two drivers
//   lib/bullmq/index.ts          bullmq.cjs           the adapter
//
// What must exist once, such as the error classes, is listed in lib/shared/singletons.ts.

import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

import { build } from 'esbuild';

import { root } from './run.mjs';

const MAIN = './sturdy-main.cjs';
const LAUNCHER = './sturdy-launcher.cjs';
const HOST = './sturdy-host.cjs';

/** Writes only what changed, and atomically: running programs may be loading these files. */
export function emit(name, text) {
  const path = join(root, 'dist', name);
  if (existsSync(path) && readFileSync(path, 'utf8') === text) return;
  writeFileSync(`${path}.${process.pid}`, text);
  renameSync(`${path}.${process.pid}`, path);
}

async function bundle(entry, options = {}) {
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints: [entry],
    bundle: true,
    platform: 'node',
    format: 'cjs',
    target: 'node20',
    packages: 'external',
    external: [MAIN, LAUNCHER, HOST],
    write: false,
    ...options,
  });
  return outputFiles[0].text;
}

/** For a file whose exports are fully annotated, which needs no type check. */
async function declarationsOfLeaf(entry) {
  const { default: ts } = await import('typescript');
  return ts.transpileDeclaration(readFileSync(join(root, entry), 'utf8'), { fileName: entry })
    .outputText;
}

const MARK_EXTERNAL =
  "Mark 'sturdy-workers' as external in the bundler, and install it beside the bundle. " +
  'For Next.js and Vite, see docs/frameworks.md in the sturdy-workers repository.';

// In an ES module, esbuild replaces require() with a function that only throws.
const cjsEntry = (names) => `'use strict';
let api;
try {
  api = require('${MAIN}').api;
} catch (cause) {
  if (!String(cause).includes('Dynamic require')) throw cause;
  throw new Error("sturdy-workers was bundled into an ES module. ${MARK_EXTERNAL}", { cause });
}
${names.map((name) => `exports.${name} = api.${name};\n`).join('')}`;

// Importing a CommonJS file would make Node scan it for exports, which takes longer than loading
// it. The second attempt is for a copy of this file inside someone's bundle.
const esmEntry = (names) => `import { createRequire } from 'node:module';

function load() {
  try {
    return createRequire(import.meta.url)('${MAIN}').api;
  } catch (cause) {
    try {
      return createRequire(import.meta.url ?? process.argv[1])('sturdy-workers');
    } catch {
      throw new Error(
        "sturdy-workers cannot find its own files, so it was probably bundled. " +
          "${MARK_EXTERNAL}",
        { cause },
      );
    }
  }
}

export const { ${names.join(', ')} } = load();
`;

/**
 * Leaves `modules` (exports by source path) out of a bundle. `locate` gives the code by which the
 * bundle finds such a module's exports when it runs.
 */
const leaveOut = (modules, locate) => ({
  name: 'leave-out',
  setup(bundler) {
    for (const [source, exports] of Object.entries(modules)) {
      // Plain constants: esbuild's own imports would go through getters.
      const contents = `export const { ${Object.keys(exports).join(', ')} } = ${locate(source)};`;
      const file = join(root, source);
      bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => (path === file ? { contents } : undefined));
    }
  },
});

async function buildHostFiles(singletons) {
  const plugins = [leaveOut(singletons, (source) => `singletons['${source}']`)];
  // The parentheses make V8 compile the function at once, and so parse it only once.
  const banner = {
    js: "module.exports = (function (singletons) {\n'use strict';\nconst module = {};",
  };
  const footer = { js: 'return module.exports;\n});' };
  emit(LAUNCHER, await bundle('lib/host/launch/launcher.ts', { plugins, banner, footer }));
  emit(HOST, await bundle('lib/host/bundle.ts', { plugins, banner, footer }));
}

async function buildWorkerFiles(singletons) {
  const plugins = [leaveOut(singletons, (source) => `require('${MAIN}').singletons['${source}']`)];
  emit('sturdy-preload.cjs', await bundle('lib/worker/preload.ts', { plugins }));
  emit('sturdy-module.cjs', await bundle('lib/worker/plain-module.ts', { plugins }));
}

async function buildBullmqAdapter(internal) {
  const entry = 'lib/bullmq/index.ts';
  const locate = () => `require('${MAIN}').loadHost().internal`;
  const plugins = [leaveOut({ 'lib/host/internal.ts': internal }, locate)];
  emit('bullmq.cjs', await bundle(entry, { plugins }));
  emit('bullmq.mjs', "export { connectQueue, serveQueue } from './bullmq.cjs';\n");
  // From dist/, the entry's import of '../index' finds the package's own index.d.ts.
  emit('bullmq.d.ts', await declarationsOfLeaf(entry));
  emit('bullmq.d.mts', "export * from './bullmq.js';\n");
}

export async function buildJavaScript() {
  emit(MAIN, await bundle('lib/main.ts'));
  const { api, singletons, loadHost } = createRequire(join(root, 'dist/'))(MAIN);
  await buildHostFiles(singletons);
  await buildWorkerFiles(singletons);
  const names = Object.keys(api);
  emit('index.cjs', cjsEntry(names));
  emit('index.mjs', esmEntry(names));
  emit('index.d.mts', "export * from '../index.js';\n");
  emit('drivers.js', await bundle('lib/drivers.ts'));
  emit('drivers.d.ts', await declarationsOfLeaf('lib/drivers.ts'));
  await buildBullmqAdapter(loadHost().internal);
}
