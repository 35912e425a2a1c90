// Works out the command line and environment of a worker, once, when its handle is created.

import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

import { distDirectory, PRELOAD_FILE, resolveFrom } from '../native';
import { CHANNEL_VARIABLE } from '../protocol';
import { systemText, wrong } from '../validate';
import { inheritedFlags, withoutInspector } from './flags';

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
  /tsx|ts-node|tsimp|swc|oxc|jiti|esbuild|babel|sucrase|-(strip|transform)-types/;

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
  const flags = options.execArgv ?? inheritedFlags(process.execArgv, inThread);
  const hasLoader = (): boolean => TYPESCRIPT_LOADER.test(`${flags.join(' ')} ${env.NODE_OPTIONS}`);
  const loader = isTypeScript(script) && !hasLoader() ? tsxFlags(script, cwd) : [];
  const preload = `--require=${join(distDirectory(), PRELOAD_FILE)}`;
  return { script, args: options.args, env, cwd, execArgv: [preload, ...flags, ...loader] };
}

/** TypeScript programs name `worker.js` and mean `worker.ts` until they are compiled. */
function sourceOf(script: string): string {
  const source = script.replace(/\.([cm]?)js$/, '.$1ts');
  return !existsSync(script) && existsSync(source) ? source : script;
}

/** tsx goes before Node's type stripping, since it runs all that Node does and more. */
function tsxFlags(script: string, cwd: string): string[] {
  const tsx = resolveFrom(dirname(script), 'tsx') ?? resolveFrom(cwd, 'tsx');
  return tsx ? [`--import=${pathToFileURL(tsx).href}`] : [];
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
