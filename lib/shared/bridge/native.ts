// Finds and loads the addon. `addon.ts` declares what it exports.

import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

import { loadModule, loadThreads } from '../util/builtins';

type Addon = typeof import('./addon');

export const PRELOAD_FILE = 'sturdy-preload.cjs';
export const MODULE_FILE = 'sturdy-module.cjs';

const FRAMEWORKS = 'For Next.js and Vite, see docs/frameworks.md in the sturdy-workers repository.';

let addon: Addon | undefined;

export function loadAddon(): Addon {
  if (addon) return addon;
  const platform = platformName();
  const path = findAddon(platform);
  const module = { exports: {} };
  try {
    process.dlopen(module, path);
  } catch (cause) {
    const { message, code } = cause as NodeJS.ErrnoException;
    const hint =
      code === 'ERR_DLOPEN_DISABLED'
        ? ' Run Node with --allow-addons, and without --no-addons.'
        : '';
    throw new Error(`sturdy-workers could not load its addon for ${platform}: ${message}${hint}`, {
      cause,
    });
  }
  addon = module.exports as Addon;
  const { runExitHooks } = addon;
  if (process.platform === 'win32')
    process.on('exit', () => runExitHooks(loadThreads().isMainThread));
  return addon;
}

/** The directory of this package's files, even if this code was copied into a bundle. */
export function distDirectory(): string {
  const here = typeof __dirname === 'string' ? __dirname : dirname(process.argv[1] ?? '.');
  if (existsSync(join(here, PRELOAD_FILE))) return here;
  const manifest = resolveFrom(here, 'sturdy-workers/package.json');
  const installed = manifest && join(dirname(manifest), 'dist');
  // A framework that copies only the files it sees in use leaves the preload out.
  if (installed && existsSync(join(installed, PRELOAD_FILE))) return installed;
  throw new Error(
    'sturdy-workers cannot find its own files, so it was probably bundled. ' +
      "Mark 'sturdy-workers' as external in the bundler, and install it beside the bundle. " +
      FRAMEWORKS,
  );
}

export function resolveFrom(directory: string, specifier: string): string | undefined {
  try {
    return loadModule().createRequire(resolve(directory, 'index.js')).resolve(specifier);
  } catch {
    return undefined;
  }
}

function findAddon(platform: string): string {
  const directory = distDirectory();
  const local = join(directory, `sturdy-workers.${platform}.node`);
  const name = `@sturdy-workers/${platform}`;
  const path = existsSync(local) ? local : resolveFrom(directory, name);
  if (path) return path;
  throw new Error(
    `sturdy-workers needs the package '${name}', which is not installed. Install again with ` +
      `optional dependencies allowed (npm install --include=optional), or add '${name}' yourself. ` +
      'If there is no such package, this platform is not supported. ' +
      FRAMEWORKS,
  );
}

function platformName(): string {
  const base = `${process.platform}-${process.arch}`;
  if (process.platform === 'win32') return `${base}-msvc`;
  if (process.platform === 'linux') return `${base}-${usesMusl() ? 'musl' : 'gnu'}`;
  return base;
}

function usesMusl(): boolean {
  // Only a machine that has musl at all pays for a look at what this process has loaded.
  const loader = `/lib/ld-musl-${process.arch === 'arm64' ? 'aarch64' : 'x86_64'}.so.1`;
  try {
    if (!existsSync(loader)) return false;
    // Node reads UTF-8 in one native call, which saves a millisecond here.
    return readFileSync('/proc/self/maps', 'utf8').includes(realpathSync.native(loader));
  } catch {
    // The permission model forbids the look. A report takes longer, but needs no right.
    const { header } = process.report.getReport() as { header: { glibcVersionRuntime?: string } };
    return header.glibcVersionRuntime === undefined;
  }
}
