// The package's types under settings that __test__/types does not use.

import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';

import { packageRoot, projectRoot, scratch } from './support/index.mjs';
import { skip } from './support/pages.mjs';

const require = createRequire(import.meta.url);
const TYPES = join(packageRoot, 'index.d.ts');
const parsed = new Map();

/** Writes and compiles `files`, and emits their declarations into `out`. Returns the errors. */
function compile(folder, files, alsoCheck = []) {
  const ts = require('typescript');
  const options = {
    strict: true,
    exactOptionalPropertyTypes: true,
    declaration: true,
    emitDeclarationOnly: true,
    outDir: folder.path('out'),
    target: ts.ScriptTarget.ES2022,
    lib: ['lib.es2022.d.ts', 'lib.esnext.disposable.d.ts'],
    module: ts.ModuleKind.Preserve,
    paths: { 'sturdy-workers': [TYPES] },
    typeRoots: [join(projectRoot, 'node_modules/@types')],
    types: ['node'],
  };
  const disk = ts.createCompilerHost(options);
  disk.jsDocParsingMode = ts.JSDocParsingMode.ParseNone;
  const getSourceFile = (name, how) => {
    if (!parsed.has(name)) parsed.set(name, disk.getSourceFile(name, how));
    return parsed.get(name);
  };
  const roots = Object.entries(files).map(([name, text]) => folder.write(name, text));
  const program = ts.createProgram(roots, options, { ...disk, getSourceFile });
  // Checking Node's own types would take seconds.
  return [...roots, ...alsoCheck]
    .map((name) => program.getSourceFile(name))
    .flatMap((file) => [...program.getSemanticDiagnostics(file), ...program.emit(file).diagnostics])
    .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'));
}

test("a library's emitted declarations keep the types of arrow functions", { skip }, (t) => {
  const folder = scratch(t);
  const library = {
    'jobs.ts': 'export const shout = (text: string): string => text;',
    'library.ts': `import { createWorker, type ExportsOf, getHost } from 'sturdy-workers';
      export const worker = await createWorker<ExportsOf<typeof import('./jobs')>>({ module: '' });
      export const host = getHost<typeof import('./jobs')>();`,
  };
  assert.deepEqual(compile(folder, library), []);
  const use = `import { host, worker } from './out/library';
    export const replies: Promise<string>[] = [worker.proxy().shout('a'), host.shout('a')];`;
  assert.deepEqual(compile(folder, { 'use.ts': use }), []);
});

test('every option may be undefined under exactOptionalPropertyTypes', { skip }, (t) => {
  const code = `import type * as api from 'sturdy-workers';
    type Refusing<Options> = {
      [Key in keyof Options]-?: Record<Key, undefined> extends Pick<Options, Key> ? never : Key;
    }[keyof Options];
    declare const refusing:
      | Refusing<Omit<api.PoolOptions, 'script'>>
      | Refusing<Omit<api.RuntimeOptions, 'script'>>
      | Refusing<api.PoolStreamOptions>
      | Refusing<api.MapOptions>
      | Refusing<api.RestartOptions>
      | Refusing<api.TimeoutConfig<{ resize: {} }>>
      | Refusing<api.WorkerServerOptions>
      | Refusing<api.CloseOnSignalsOptions>;
    export const none: never = refusing;`;
  assert.deepEqual(compile(scratch(t), { 'options.ts': code }, [TYPES]), []);
});

test('a wrong item for map gets an error of one line', { skip }, (t) => {
  const code = `import type { ExportsOf, WorkerPool } from 'sturdy-workers';
    declare const pool: WorkerPool<ExportsOf<{ shout(text: string): string }>>;
    pool.map('shout', ['a']);`;
  assert.deepEqual(compile(scratch(t), { 'map.ts': code }), [
    "Type 'string' is not assignable to type '[text: string]'.",
  ]);
});
