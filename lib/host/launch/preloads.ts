// The modules that flags load before a script, and how a worker finds them from its own directory.

import { readFileSync } from 'node:fs';
import { basename, isAbsolute, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

import { resolveFrom } from '../../shared/bridge/native';
import { loadModule } from '../../shared/util/builtins';
import { type Flag, makeFlag } from './flags';
import { exists } from './paths';

export type Preload = Flag & { value: string };

const IMPORT_CONDITIONS = new Set(['node', 'import', 'module-sync', 'default']);

export const isPreload = (flag: Flag): flag is Preload =>
  /^(-r|--(require|import|(experimental-)?loader))$/.test(flag.name) && !!flag.value;

export const isRequired = ({ name }: Flag): boolean => name === '-r' || name === '--require';

/** Yarn's Plug'n'Play, without which no package can be loaded, this one included. */
export const isPackageResolver = (flag: Flag): boolean =>
  isPreload(flag) && basename(flag.value).startsWith('.pnp.');

/** For a file outside any package, its name. The folders above say nothing about what it does. */
export function packageOf(specifier: string): string {
  const path = specifier.replaceAll('\\', '/');
  const inPackage = path.split('/node_modules/').at(-1) as string;
  if (/^(\.|\/|\w+:)/.test(inPackage)) return basename(inPackage);
  return inPackage.split('/', inPackage.startsWith('@') ? 2 : 1).join('/');
}

/** Rewrites the preloads that were meant for one of `origins`, so that they load in `cwd`. */
export function relocatePreloads(flags: Flag[], origins: string[], cwd: string): Flag[] {
  return flags.map((flag) => {
    if (!isPreload(flag) || isAbsolute(flag.value) || URL.canParse(flag.value)) return flag;
    if (!flag.value.startsWith('.') && fileOf(flag, [cwd])) return flag;
    const file = fileOf(flag, origins);
    return file ? makeFlag(flag.name, isRequired(flag) ? file : pathToFileURL(file).href) : flag;
  });
}

/** The files that the preloads among `flags` name, as far as they are found from `cwd`. */
export function preloadFiles(flags: Flag[], cwd: string): string[] {
  return flags.filter(isPreload).flatMap((flag) => fileOf(flag, [cwd]) ?? []);
}

/** The file that a preload names, seen from the first of `directories` that has it. */
export function fileOf(flag: Preload, directories: string[]): string | undefined {
  const find = isRequired(flag) ? resolveFrom : resolveImport;
  const files = directories
    .map((directory) => find(directory, flag.value))
    .filter((file): file is string => file !== undefined && isAbsolute(file));
  // The one that the host has loaded is certainly the one that was meant.
  return files.find((file) => file in loadModule().createRequire(file).cache) ?? files[0];
}

/** Node resolves an import only from the importing module, and `require` may pick another file. */
function resolveImport(directory: string, specifier: string): string | undefined {
  try {
    const base = join(directory, 'index.js');
    if (/^(\.|\/|file:)/.test(specifier))
      return resolveFrom(directory, fileURLToPath(new URL(specifier, pathToFileURL(base))));
    const name = packageOf(specifier);
    const root = (loadModule().createRequire(base).resolve.paths(name) ?? [])
      .map((folder) => join(folder, name))
      .find((folder) => exists(join(folder, 'package.json')));
    if (root) {
      const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
      const subpath = `.${specifier.slice(name.length)}`;
      const target = importTarget(exports?.[subpath] ?? (subpath === '.' ? exports : undefined));
      if (target) return resolveFrom(directory, join(root, target));
    }
    return resolveFrom(directory, specifier);
  } catch {
    return undefined;
  }
}

function importTarget(entry: unknown): string | undefined {
  if (typeof entry === 'string') return entry;
  return Object.entries(entry ?? {})
    .filter(([condition]) => Array.isArray(entry) || IMPORT_CONDITIONS.has(condition))
    .map(([, nested]) => importTarget(nested))
    .find((target) => target !== undefined);
}
