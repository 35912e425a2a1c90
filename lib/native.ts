// Finds and loads the addon, and declares what `src/bindings` offers.

import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

import { loadModule } from './builtins';

type NativeMessage = [head: Uint8Array, length: number, tail: Uint8Array[] | undefined];

export interface NativeHost {
  open(group: number, args: string[], predecessor?: number): void;
  submitter(): (...message: NativeMessage) => number;
  poller(): (inbox: Buffer, mayWait: boolean) => number;
  takeParcel(): Buffer;
  takeChime(): number | null;
  start(group: number, task: number): boolean;
  renew(group: number, task: number, forgive: boolean, slot?: number): boolean;
  close(group: number, drain: boolean): void;
  cancel(group: number, call: number): void;
  credit(group: number, call: number, items: number): void;
  status(group: number): string | null;
  snapshot(group: number): string | null;
  stderrTail(group: number): string | null;
  forget(group: number): void;
  pauseOutput(stderr: boolean, paused: boolean): void;
  threadStarted(generation: number): void;
  threadEnded(generation: number, code: number, outOfMemory: boolean, error?: string): void;
  keepAlive(wanted: boolean): void;
  dispose(): void;
}

export interface NativeChannel {
  awaitInit(): Buffer | null;
  reader(): (inbox: Buffer, newTurn: boolean) => number;
  takeParcel(): Buffer;
  poster(): (kind: number, id: number, ...message: NativeMessage) => boolean;
  takeChime(): number | null;
  setOrphanGrace(milliseconds: number): void;
  keepAlive(wanted: boolean): void;
}

interface Addon {
  Host: new (settings: string, init: Buffer, wake: () => void) => NativeHost;
  attach(address: string, inThread: boolean, wake: () => void): NativeChannel | null;
  availableCores(): number;
  suggestCollection(): void;
  /** Only on Windows, where the addon cannot learn of the exit in time by itself. */
  runExitHooks?: () => void;
}

export const PRELOAD_FILE = 'sturdy-preload.cjs';

let addon: Addon | undefined;

export function loadAddon(): Addon {
  if (addon) return addon;
  const platform = platformName();
  const path = findAddon(platform);
  const module = { exports: {} };
  try {
    process.dlopen(module, path);
  } catch (cause) {
    const { message } = cause as Error;
    throw new Error(`sturdy-workers could not load its addon for ${platform}: ${message}`, {
      cause,
    });
  }
  addon = module.exports as Addon;
  if (addon.runExitHooks) process.on('exit', addon.runExitHooks);
  return addon;
}

/** The directory of this package's files, even if this code was copied into a bundle. */
export function distDirectory(): string {
  const here = typeof __dirname === 'string' ? __dirname : dirname(process.argv[1] ?? '.');
  if (existsSync(join(here, PRELOAD_FILE))) return here;
  const manifest = resolveFrom(here, 'sturdy-workers/package.json');
  if (manifest) return join(dirname(manifest), 'dist');
  throw new Error(
    'sturdy-workers cannot find its own files, so it was probably bundled. ' +
      "Mark 'sturdy-workers' as external in the bundler, and install it beside the bundle.",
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
  const name = `sturdy-workers-${platform}`;
  const path = existsSync(local) ? local : resolveFrom(directory, name);
  if (path) return path;
  throw new Error(
    `sturdy-workers needs the package '${name}', which is not installed. Install again with ` +
      `optional dependencies allowed (npm install --include=optional), or add '${name}' yourself. ` +
      'If there is no such package, this platform is not supported.',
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
  return existsSync(loader) && readFileSync('/proc/self/maps', 'latin1').includes('musl');
}
