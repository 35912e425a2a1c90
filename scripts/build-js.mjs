import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

import { build } from 'esbuild';

import { root } from './run.mjs';

const CORE = './sturdy-core.cjs';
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
    external: [CORE, HOST],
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
  "Mark 'sturdy-workers' as external in the bundler, and install it beside the bundle.";

// In an ES module, esbuild replaces require() with a function that only throws.
const cjsEntry = (names) => `'use strict';
let api;
try {
  api = require('${CORE}').api;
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
    return createRequire(import.meta.url)('${CORE}').api;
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
 * Makes a bundle borrow the modules that `entry` passes on, not copy them. `exports` is what `entry`
 * was built into, and `expression` is how the bundle gets that.
 */
function borrowing(entry, exports, expression) {
  const lines = readFileSync(join(root, entry), 'utf8').matchAll(/^export \* from '(.+)'/gm);
  const modules = [...lines].map(([, specifier]) => join(root, dirname(entry), specifier));
  // Plain constants: esbuild's own imports would go through getters.
  const contents = `export const { ${Object.keys(exports).join(', ')} } = ${expression};`;
  return {
    name: entry,
    setup(bundler) {
      bundler.onResolve({ filter: /^\./ }, ({ path, resolveDir }) => {
        if (modules.includes(join(resolveDir, path))) return { path: entry, namespace: entry };
      });
      bundler.onLoad({ filter: /./, namespace: entry }, () => ({ contents }));
    },
  };
}

/** The parentheses make V8 compile the function at once, and so parse it only once. */
const asFunctionOfCore = (code) =>
  `module.exports = (function (core) {\n'use strict';\nconst module = {};\n${code}return module.exports;\n});\n`;

async function buildBullmqAdapter(plugins) {
  const entry = 'lib/bullmq/index.ts';
  emit('bullmq.cjs', await bundle(entry, { plugins }));
  emit('bullmq.mjs', "export { connectQueue, serveQueue } from './bullmq.cjs';\n");
  // From dist/, the entry's import of '../index' finds the package's own index.d.ts.
  emit('bullmq.d.ts', await declarationsOfLeaf(entry));
  emit('bullmq.d.mts', "export * from './bullmq.js';\n");
}

export async function buildJavaScript() {
  emit(CORE, await bundle('lib/core.ts'));
  const core = createRequire(join(root, 'dist/'))(CORE);
  const givenCore = borrowing('lib/core.ts', core, 'core');
  const requiredCore = borrowing('lib/core.ts', core, `require('${CORE}')`);
  emit(HOST, asFunctionOfCore(await bundle('lib/host/index.ts', { plugins: [givenCore] })));
  emit('sturdy-preload.cjs', await bundle('lib/worker/preload.ts', { plugins: [requiredCore] }));
  const names = Object.keys(core.api);
  emit('index.cjs', cjsEntry(names));
  emit('index.mjs', esmEntry(names));
  emit('index.d.mts', "export * from '../index.js';\n");
  emit('drivers.js', await bundle('lib/drivers.ts'));
  emit('drivers.d.ts', await declarationsOfLeaf('lib/drivers.ts'));
  const host = borrowing('lib/host/index.ts', core.loadHost(), `require('${CORE}').loadHost()`);
  await buildBullmqAdapter([requiredCore, host]);
}
