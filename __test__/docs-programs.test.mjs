// The README and each guide open with a program, which prints what the page says it does.
// ecosystem/readme.test.mjs also follows the README's commands, with the packed package.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { test } from 'node:test';

import { needsSignals, packageRoot, runNode, scratch } from './support/index.mjs';
import { docsPaths, openingProgram, parsePage, README, skip } from './support/pages.mjs';

/** Every other page in docs/ is a guide. */
const REFERENCE_PAGES = [
  'api',
  'architecture',
  'benchmarks',
  'evidence',
  'guarantees',
  'platforms',
  'releasing',
  'troubleshooting',
].map((name) => `docs/${name}.md`);
/** docs.test.mjs compiles its program. */
const NEEDS_REDIS = 'docs/bullmq.md';

const ts = skip || createRequire(import.meta.url)('typescript');

/** An empty project with the README's package.json, this package, and `files` as JavaScript. */
async function projectWith(t, files) {
  const project = scratch(t);
  project.write('package.json', openingProgram(await parsePage(README)).files.get('package.json'));
  fs.mkdirSync(project.path('node_modules'));
  fs.symlinkSync(packageRoot, project.path('node_modules/sturdy-workers'), 'junction');
  const compilerOptions = {
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.ES2022,
    inlineSourceMap: true,
  };
  for (const [name, code] of files) {
    if (name.endsWith('.ts'))
      project.write(name.replace(/ts$/, 'js'), ts.transpile(code, compilerOptions, name));
  }
  return project;
}

for (const path of [README, ...docsPaths().filter((path) => !REFERENCE_PAGES.includes(path))]) {
  test(`${path} opens with a complete program`, { skip }, async (t) => {
    const { files, output } = openingProgram(await parsePage(path));
    assert.ok(files.has('main.ts'), 'no block above the first section starts with `// main.ts`');
    assert.ok(output, 'no text block above the first section shows the output');
    if (path === NEEDS_REDIS) return;
    if (needsSignals.skip && output.includes('SIGKILL')) return t.skip(needsSignals.skip);

    const { dir } = await projectWith(t, files);
    const env = { FORCE_COLOR: undefined };
    const ended = await runNode(t, ['--enable-source-maps', 'main.js'], { cwd: dir, env }).ended;
    assert.deepEqual(ended, { code: 0, signal: null, stdout: `${output}\n`, stderr: '' });
  });
}
