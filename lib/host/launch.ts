// Works out the command line and environment of a worker, once, when its handle is created.

import { existsSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

import { distDirectory, PRELOAD_FILE, resolveFrom } from '../native';
import { CHANNEL_VARIABLE } from '../protocol';
import { systemText, wrong } from '../validate';
import {
  inheritedFlags,
  preloadsIn,
  replacePreloads,
  splitNodeOptions,
  withoutInspector,
} from './flags';

export interface LaunchOptions {
  script: string;
  args: string[];
  env: Record<string, string | undefined>;
  cwd: string | undefined;
  execArgv: string[] | undefined;
}

export interface Launch {
  script: string;
  args: string[];
  env: Record<string, string>;
  cwd: string;
  execArgv: string[];
}

const TYPESCRIPT_LOADER =
  /\b(tsx|ts-node|ts-blank-space|tsimp|swc|oxc|jiti|esbuild|babel|sucrase)\b/;
const TYPE_STRIPPING = /^--(experimental-)?(strip|transform)-types$/;

export const isTypeScript = (script: string): boolean => /\.[cm]?tsx?$/.test(script);

export function checkPath(value: unknown, name: string): string {
  const text = typeof value === 'object' ? (value as URL | null)?.href : value;
  if (typeof text === 'string' && text.startsWith('file:'))
    return systemText(fileURLToPath(text), name);
  if (typeof value !== 'string' || value === '' || /^[a-z][a-z+.-]+:\/\//i.test(value)) {
    throw wrong(name, 'a path or a file: URL', text ?? value);
  }
  return systemText(value, name);
}

/** Throws if the host's working directory is needed and has been deleted. */
export function planLaunch(options: LaunchOptions, inThread: boolean): Launch {
  const script = sourceOf(resolve(options.script));
  const cwd = resolve(options.cwd ?? '');
  const env = environment(options.env);
  const flags = options.execArgv ?? hostFlags(options.cwd && cwd, inThread);
  const allFlags = [...splitNodeOptions(env.NODE_OPTIONS ?? ''), ...flags];
  const loader = loaderFlags(script, cwd, allFlags, inThread);
  const preload = `--require=${join(distDirectory(), PRELOAD_FILE)}`;
  return { script, args: options.args, env, cwd, execArgv: [preload, ...flags, ...loader] };
}

/** TypeScript programs name `worker.js` and mean `worker.ts` until they are compiled. */
function sourceOf(script: string): string {
  const source = script.replace(/\.([cm]?)js$/, '.$1ts');
  return !existsSync(script) && existsSync(source) ? source : script;
}

/** A worker in another directory must still find the modules that the host preloads. */
function hostFlags(otherCwd: string | undefined, inThread: boolean): string[] {
  const flags = inheritedFlags(process.execArgv, inThread);
  if (!otherCwd) return flags;
  return replacePreloads(flags, (specifier, isImported) => {
    if (!specifier.startsWith('.') && resolveFrom(otherCwd, specifier)) return specifier;
    const path = resolveFrom('.', specifier);
    if (!path) return specifier;
    return isImported ? pathToFileURL(path).href : path;
  });
}

/** An installed tsx goes before Node's default type stripping, since it runs all that does and more. */
function loaderFlags(script: string, cwd: string, flags: string[], inThread: boolean): string[] {
  const preloads = preloadsIn(flags);
  const givenTsx = preloads.find((specifier) => packageOf(specifier) === 'tsx');
  if (givenTsx) {
    const path = givenTsx.startsWith('file:') ? fileURLToPath(givenTsx) : givenTsx;
    return inThread ? tsxFlags(isAbsolute(path) ? dirname(path) : cwd, true) : [];
  }
  const hasLoader =
    preloads.some((specifier) => TYPESCRIPT_LOADER.test(packageOf(specifier))) ||
    flags.some((flag) => TYPE_STRIPPING.test(flag));
  if (hasLoader || !isTypeScript(script)) return [];
  return tsxFlags(resolveFrom(dirname(script), 'tsx') ? dirname(script) : cwd, inThread);
}

/** For a file outside any package, its name. The folders above say nothing about what it does. */
function packageOf(specifier: string): string {
  const path = specifier.replaceAll('\\', '/');
  const inPackage = path.split('/node_modules/').at(-1) as string;
  if (/^(\.|\/|\w+:)/.test(inPackage)) return basename(inPackage);
  return inPackage.split('/', inPackage.startsWith('@') ? 2 : 1).join('/');
}

function tsxFlags(directory: string, inThread: boolean): string[] {
  // On older versions of Node, importing tsx does nothing in a thread: it has to be registered.
  const entries = inThread ? ['tsx/cjs/api', 'tsx/esm/api'] : ['tsx'];
  const paths = entries.map((entry) => resolveFrom(directory, entry));
  if (!paths.every((path) => path !== undefined)) return [];
  // Only the ES build of its API can find its hooks.
  const urls = paths.map((path) => pathToFileURL(path).href.replace(/\.cjs$/, '.mjs'));
  if (!inThread) return [`--import=${urls[0]}`];
  const code = urls.map((url) => `(await import(${JSON.stringify(url)})).register();`).join('');
  return [`--import=data:text/javascript,${encodeURIComponent(code)}`];
}

function environment(overrides: LaunchOptions['env']): Record<string, string> {
  const inherited = { ...process.env };
  if (inherited.NODE_OPTIONS) inherited.NODE_OPTIONS = withoutInspector(inherited.NODE_OPTIONS);
  // With this, a script that imports node:test would report to the host's test runner.
  delete inherited.NODE_TEST_CONTEXT;
  delete inherited[CHANNEL_VARIABLE];
  const merged = new Map<string, [string, string]>();
  for (const [name, value] of [...Object.entries(inherited), ...Object.entries(overrides)]) {
    const key = process.platform === 'win32' ? name.toUpperCase() : name;
    if (value === undefined) merged.delete(key);
    else merged.set(key, [name, value]);
  }
  return Object.fromEntries(merged.values());
}
