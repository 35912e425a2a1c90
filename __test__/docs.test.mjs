// What users read: the pages' TypeScript compiles, their links lead somewhere, and the declarations
// hold no `any`.
//
// Each ts block is a module of its own. One that starts with `// name.ts` can be imported as
// './name.js' from its page.

import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { join, posix } from 'node:path';
import { test } from 'node:test';

import { packageRoot } from './support/index.mjs';
import {
  descendants,
  docsPaths,
  exists,
  fileNameOf,
  list,
  parsePage,
  read,
  README,
  skip,
} from './support/pages.mjs';

const ts = skip || createRequire(import.meta.url)('typescript');

function projectPages(...others) {
  const paths = [README, 'examples/README.md', ...docsPaths(), ...others];
  return Promise.all(paths.filter(exists).map((path) => parsePage(path)));
}

function blocksOf({ path, nodes }) {
  return nodes
    .filter(({ type, lang }) => type === 'code' && ['ts', 'typescript'].includes(lang))
    .map(({ value, position: { start } }) => ({
      page: path,
      firstLine: start.line + 1,
      code: value,
      importedAs: fileNameOf(value)?.replace(/^(.*)ts$/, './$1js'),
      // No such file exists. Being inside the package, it can import the package by name.
      fileName: join(packageRoot, `${path}.${start.line}.ts`).replaceAll('\\', '/'),
    }));
}

/** Where a page uses a name twice, the nearest block above the importer counts. */
function blockImported(specifier, importer, blocks) {
  const named = blocks.filter(
    ({ page, importedAs }) => page === importer.page && importedAs === specifier,
  );
  return named.findLast(({ firstLine }) => firstLine < importer.firstLine) ?? named[0];
}

const parsedLibraries = new Map();

function compilerHost(blocks, options) {
  const disk = ts.createCompilerHost(options);
  const byFileName = new Map(blocks.map((block) => [block.fileName, block]));
  const cache = ts.createModuleResolutionCache(packageRoot, disk.getCanonicalFileName, options);
  return {
    ...disk,
    jsDocParsingMode: ts.JSDocParsingMode.ParseNone,
    getCurrentDirectory: () => packageRoot,
    getSourceFile(fileName, how) {
      const block = byFileName.get(fileName);
      if (block) return ts.createSourceFile(fileName, block.code, how);
      if (!parsedLibraries.has(fileName))
        parsedLibraries.set(fileName, disk.getSourceFile(fileName, how));
      return parsedLibraries.get(fileName);
    },
    resolveModuleNameLiterals(specifiers, from) {
      const importer = byFileName.get(from);
      return specifiers.map(({ text }) => {
        if (!importer || !text.startsWith('.'))
          return ts.resolveModuleName(text, from, options, disk, cache);
        const block = blockImported(text, importer, blocks);
        return { resolvedModule: block && { resolvedFileName: block.fileName, extension: '.ts' } };
      });
    },
  };
}

function compileErrors(blocks) {
  const options = {
    strict: true,
    target: ts.ScriptTarget.ES2023,
    lib: ['lib.es2024.d.ts', 'lib.esnext.disposable.d.ts'],
    module: ts.ModuleKind.Preserve,
    moduleDetection: ts.ModuleDetectionKind.Force,
    noUncheckedSideEffectImports: true,
    types: ['node'],
  };
  const fileNames = blocks.map(({ fileName }) => fileName);
  const program = ts.createProgram(fileNames, options, compilerHost(blocks, options));
  const explain = ({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n');
  return [
    ...program.getOptionsDiagnostics().map(explain),
    ...blocks.flatMap(({ page, firstLine, fileName }) => {
      const file = program.getSourceFile(fileName);
      const found = [
        ...program.getSyntacticDiagnostics(file),
        ...program.getSemanticDiagnostics(file),
      ];
      return found.map((error) => {
        const { line } = file.getLineAndCharacterOfPosition(error.start);
        return `${page}:${firstLine + line}: ${explain(error)}`;
      });
    }),
  ];
}

/** The anchors that GitHub gives a page's headings. */
function anchorsOf({ nodes }) {
  const anchors = new Set();
  for (const heading of nodes.filter(({ type }) => type === 'heading')) {
    const parts = descendants(heading).filter(({ type }) => ['text', 'inlineCode'].includes(type));
    const slug = parts
      .map(({ value }) => value.toLowerCase())
      .join('')
      .replaceAll(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-');
    let anchor = slug;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}

async function faultOfLink(url, page) {
  const [target, anchor] = url.split('#').map(decodeURIComponent);
  const path = target ? posix.join(posix.dirname(page.path), target) : page.path;
  if (path.startsWith('../')) return 'leaves the project';
  if (target && !exists(path)) return 'names no file';
  if (!anchor || !path.endsWith('.md')) return undefined;
  return anchorsOf(target ? await parsePage(path) : page).has(anchor)
    ? undefined
    : 'names no heading';
}

async function brokenLinks(pages) {
  const broken = [];
  for (const page of pages) {
    for (const { url, position } of page.nodes) {
      if (url === undefined || URL.canParse(url)) continue;
      const fault = await faultOfLink(url, page);
      if (fault) broken.push(`${page.path}:${position.start.line}: ${url} ${fault}`);
    }
  }
  return broken;
}

/** `declare` makes a block compile although it cannot run. */
function declarations({ path, nodes }) {
  return nodes
    .filter(({ type }) => type === 'code')
    .flatMap(({ value, position: { start } }) =>
      value
        .split('\n')
        .flatMap((text, index) =>
          /(^|[;{]|\bexport)\s*declare\s/.test(text)
            ? [`${path}:${start.line + 1 + index}: declare`]
            : [],
        ),
    );
}

function assertNone(faults) {
  assert.ok(faults.length === 0, `\n${faults.join('\n')}`);
}

test('every ts block compiles', { skip }, async (t) => {
  const blocks = (await projectPages()).flatMap(blocksOf);
  if (blocks.length === 0 && !exists(README)) return t.skip('there is no README');
  assert.notEqual(blocks.length, 0, 'no page has a ts block');
  assertNone(compileErrors(blocks));
  t.diagnostic(`${blocks.length} blocks`);
});

test('a faulty block is reported by page and line', { skip }, async () => {
  const block = (...lines) => ['```ts', ...lines, '```', ''].join('\n');
  const pages = await Promise.all([
    parsePage(
      'docs/a.md',
      block('// own.ts', "export { createWorker } from 'sturdy-workers';") +
        block('// shared.ts', 'export const size = 1;') +
        block(
          "import { size } from './shared.js';",
          "import { createWorker } from './own.js';",
          'await createWorker({ script: size });',
        ),
    ),
    parsePage(
      'docs/b.md',
      block("import 'sturdy-workers/drivers/worker-threads';", "import './own.js';", 'size;'),
    ),
  ]);
  assert.deepEqual(
    compileErrors(pages.flatMap(blocksOf)).map((error) => error.split(': ')[0]),
    ['docs/a.md:12', 'docs/b.md:3', 'docs/b.md:4'],
  );
});

test('no block declares a name instead of defining it', { skip }, async () => {
  assertNone((await projectPages()).flatMap(declarations));
});

test('a declare is reported by page and line', { skip }, async () => {
  const lines = [
    'declare it',
    '```ts',
    'declare const a: 1;',
    '// We declare nothing.',
    'export declare function b(): void;',
    '```',
  ];
  assert.deepEqual(declarations(await parsePage('docs/a.md', lines.join('\n'))), [
    'docs/a.md:3: declare',
    'docs/a.md:5: declare',
  ]);
});

test('every relative link and anchor resolves', { skip }, async () => {
  assertNone(await brokenLinks(await projectPages('CONTRIBUTING.md')));
});

test('a broken link is reported by page and line', { skip }, async () => {
  const lines = [
    '# The `send()` call',
    '# The `send()` call',
    '[a](#the-send-call) [b](#the-send-call-1) [c](../package.json) `[d](nowhere.md)`',
    '[e](#send) ![f](nowhere.png) [g](../../up.md) [h](platforms.md#nowhere)',
  ];
  assert.deepEqual(await brokenLinks([await parsePage('docs/a.md', lines.join('\n'))]), [
    'docs/a.md:4: #send names no heading',
    'docs/a.md:4: nowhere.png names no file',
    'docs/a.md:4: ../../up.md leaves the project',
    'docs/a.md:4: platforms.md#nowhere names no heading',
  ]);
});

test('the public declarations hold no any', { skip }, () => {
  const built = list('dist').filter((name) => /\.d\.[cm]?ts$/.test(name));
  const found = [];
  for (const path of ['index.d.ts', ...built.map((name) => `dist/${name}`)]) {
    const file = ts.createSourceFile(path, read(path), ts.ScriptTarget.Latest);
    (function visit(node) {
      if (node.kind === ts.SyntaxKind.AnyKeyword)
        found.push(`${path}:${file.getLineAndCharacterOfPosition(node.end).line + 1}: any`);
      node.forEachChild(visit);
    })(file);
  }
  assertNone(found);
});

test('the source files that the pages name exist', { skip }, () => {
  const missing = ['CONTRIBUTING.md', ...docsPaths()].flatMap((page) =>
    [...read(page).matchAll(/`((?:lib|src|scripts)\/[\w./-]+)`/g)]
      .filter(([, path]) => !exists(path))
      .map(([, path]) => `${page}: ${path}`),
  );
  assertNone(missing);
});
