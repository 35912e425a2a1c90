// Loads a worker's `module` with `import` or with `require`, whichever the host's hooks expect.

import { readFileSync } from 'node:fs';
import { dirname, extname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

import type { ModuleToLoad } from '../shared/bridge/worker-settings';
import { loadModule } from '../shared/util/builtins';

/** What `import` gives. The exports of a CommonJS module are its `default`. */
export type Namespace = Record<string, unknown>;

const UNRESOLVED = /^ERR_(PACKAGE_PATH_NOT_EXPORTED|MODULE_NOT_FOUND|UNSUPPORTED_DIR_IMPORT)$/;
const ONLY_IMPORTABLE = /^ERR_REQUIRE_(ESM|ASYNC_MODULE)$/;
const NODES_OWN_EXTENSION = /^\.(js|json|node)$/;

const codeOf = (error: unknown): string => String((error as NodeJS.ErrnoException | null)?.code);

export async function load({ directory, specifier }: ModuleToLoad): Promise<Namespace> {
  const importer = `${directory}/[worker]`;
  const require = loadModule().createRequire(importer);
  const isPath = specifier.startsWith('file:');
  const file = isPath ? fileURLToPath(specifier) : resolved(require, specifier);

  if (file && isCompiledByRequire(require, file, isPath)) {
    try {
      return { default: require(file) };
    } catch (error) {
      if (!ONLY_IMPORTABLE.test(codeOf(error))) throw error;
    }
  }
  try {
    return await importAs(importer, specifier);
  } catch (error) {
    if (file && refusesExtension(error, file)) return { default: require(file) };
    if (isPath || !UNRESOLVED.test(codeOf(error))) throw error;
    // A package may be exported only to `require`, which also finds 'lodash/fp' without its extension.
    if (file) return { default: require(file) };
    const nearby = resolved(require, `./${specifier}`);
    if (nearby) return load({ directory, specifier: pathToFileURL(nearby).href });
    if (!/\.[cm]?[jt]sx?$/.test(specifier)) throw error;
    throw new Error(`'${specifier}' is neither a file in ${directory} nor in a package`, {
      cause: error,
    });
  }
}

/** Node has no public way to name the importer. */
function importAs(importer: string, specifier: string): Promise<Namespace> {
  const module = new (loadModule().Module)(importer) as NodeJS.Module & {
    _compile(code: string, file: string): void;
  };
  module._compile('module.exports = (specifier) => import(specifier);', importer);
  return (module.exports as (specifier: string) => Promise<Namespace>)(specifier);
}

function resolved(require: NodeJS.Require, specifier: string): string | undefined {
  try {
    return require.resolve(specifier);
  } catch {
    return undefined;
  }
}

/** As for an addon. The same error about a file that the module imports is the module's own. */
function refusesExtension(error: unknown, file: string): boolean {
  return codeOf(error) === 'ERR_UNKNOWN_FILE_EXTENSION' && String(error).endsWith(file);
}

/** ts-node, swc and Babel hook only `require`, so `import` would go past them. */
function isCompiledByRequire(require: NodeJS.Require, file: string, isPath: boolean): boolean {
  const extensions = Object.keys(require.extensions);
  const extension = extname(file);
  const hasCompiler = extensions.some((known) => !NODES_OWN_EXTENSION.test(known));
  if (!hasCompiler || !extensions.includes(extension) || isDeclaredEsm(file)) return false;
  // A package may have another build for `import`, and a hook on `import` reads JavaScript too.
  return extension !== '.js' || (isPath && !mayHookImport());
}

function mayHookImport(): boolean {
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  return /(^| )--(import|(experimental[-_])?loader)\b/.test(flags);
}

function isDeclaredEsm(file: string): boolean {
  if (/\.[cm][jt]s$/.test(file)) return extname(file).startsWith('.m');
  for (let path = file; path !== dirname(path); path = dirname(path)) {
    try {
      const manifest = readFileSync(join(dirname(path), 'package.json'), 'utf8');
      return (JSON.parse(manifest) as { type?: string }).type === 'module';
    } catch {
      // The nearest package.json is further up.
    }
  }
  return false;
}
