// Lets a worker's script be TypeScript.

import { dirname, isAbsolute, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

import { resolveFrom } from '../../shared/bridge/native';
import { type DriverName, type Flag, isTsNodeCommand, makeFlag } from './flags';
import { exists, isFile } from './paths';
import { isPreload, packageOf } from './preloads';

const TYPESCRIPT_LOADER =
  /\b(tsx|ts-node|ts-blank-space|tsimp|swc|oxc|jiti|esbuild|babel|sucrase)\b/;
const TYPE_STRIPPING = /^--(experimental-)?(strip|transform)-types$/;

export const isTypeScript = (script: string): boolean => /\.[cm]?tsx?$/.test(script);

export const isTypeScriptLoader = (flag: Flag): boolean =>
  isPreload(flag) && TYPESCRIPT_LOADER.test(packageOf(flag.value));

/** TypeScript programs name `worker.js` and mean `worker.ts` until they are compiled. */
export function sourceOf(script: string): string {
  const source = script.replace(/\.([cm]?)js$/, '.$1ts');
  return !exists(script) && exists(source) ? source : script;
}

/** Also finds a path without its extension, and a folder, as `require` does. */
export function moduleFileOf(path: string): string {
  if (isFile(path)) return path;
  // A host that runs under no loader cannot resolve TypeScript.
  const sources = [`${path}.ts`, `${path.replace(/\.js$/, '')}.tsx`, join(path, 'index.ts')];
  return resolveFrom(dirname(path), path) ?? sources.find(isFile) ?? path;
}

/** An installed tsx goes before Node's default type stripping, since it runs all that does and more. */
export function loaderFlags(
  script: string,
  cwd: string,
  flags: Flag[],
  driver: DriverName,
): Flag[] {
  if (flags.some(isTsNodeCommand)) return [];
  const givenTsx = flags.filter(isPreload).find(({ value }) => packageOf(value) === 'tsx')?.value;
  if (givenTsx) {
    const path = givenTsx.startsWith('file:') ? fileURLToPath(givenTsx) : givenTsx;
    return driver === 'thread' ? tsxFlags(isAbsolute(path) ? dirname(path) : cwd, driver) : [];
  }
  const hasLoader = flags.some(
    (flag) => isTypeScriptLoader(flag) || TYPE_STRIPPING.test(flag.name),
  );
  if (hasLoader || !isTypeScript(script)) return [];
  return tsxFlags(resolveFrom(dirname(script), 'tsx') ? dirname(script) : cwd, driver);
}

function tsxFlags(directory: string, driver: DriverName): Flag[] {
  // On older versions of Node, importing tsx does nothing in a thread: it has to be registered.
  const entries = driver === 'thread' ? ['tsx/cjs/api', 'tsx/esm/api'] : ['tsx'];
  const paths = entries.map((entry) => resolveFrom(directory, entry));
  if (!paths.every((path) => path !== undefined)) return [];
  // Only the ES build of its API can find its hooks.
  const urls = paths.map((path) => pathToFileURL(path).href.replace(/\.cjs$/, '.mjs'));
  if (driver === 'process') return [makeFlag('--import', urls[0])];
  const code = urls.map((url) => `(await import(${JSON.stringify(url)})).register();`).join('');
  return [makeFlag('--import', `data:text/javascript,${encodeURIComponent(code)}`)];
}
