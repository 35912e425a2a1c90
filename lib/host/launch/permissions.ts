// Node's permission model. The addon starts processes behind Node's back, and a thread with flags of
// its own starts unrestricted, so it is this file that keeps a worker within its host's rights.

import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';

import { type DriverName, type Flag, makeFlag, parseFlags, parseNodeOptions } from './flags';
import { CONFIG_FILE, hostExecArgv, hostNodeOptions } from './host-flags';
import { startDirectories } from './paths';
import { preloadFiles } from './preloads';

const SWITCH = /^--(experimental-)?permission$/;
/** Not V8's --allow-natives-syntax and the like. */
const GRANT = /^--allow-(?!natives-|unsafe-|overwriting-)/;
const OTHER = /^--(permission-audit|no-(experimental-)?permission)$/;
const FILE_SCOPES: Record<string, string | undefined> = {
  '--allow-fs-read': 'fs.read',
  '--allow-fs-write': 'fs.write',
};
const SCOPES: Record<string, string | undefined> = {
  '--allow-child-process': 'child',
  '--allow-worker': 'worker',
  '--allow-wasi': 'wasi',
  '--allow-inspector': 'inspector',
  '--allow-net': 'net',
};

/** Whether it sets rights, or names a file that could. */
export const affectsRights = ({ name }: Flag): boolean =>
  [SWITCH, GRANT, OTHER, CONFIG_FILE, /^--env-file/].some((kind) => kind.test(name));

export function isHostRestricted(): boolean {
  if (!process.permission) return false;
  // An audit only reports what the model would refuse.
  const flags = [...parseNodeOptions(process.env.NODE_OPTIONS), ...parseFlags(process.execArgv)];
  return (
    flags.some(({ name }) => SWITCH.test(name)) ||
    !flags.some(({ name }) => name === '--permission-audit')
  );
}

/**
 * The permission flags for a worker of a restricted host. `given` are the flags from the worker's
 * options, which may ask for fewer rights. Node lets a program read the `entries` that it starts with.
 */
export function restrictedFlags(
  given: Flag[],
  entries: string[],
  cwd: string,
  driver: DriverName,
): Flag[] {
  const toStart = driver === 'thread' ? '--allow-worker' : '--allow-child-process';
  if (!process.permission.has(SCOPES[toStart] as string))
    throw new Error(`the host may not start a ${driver}. Run it with ${toStart}`);
  const unreadable = entries.find((path) => !process.permission.has('fs.read', path));
  if (unreadable)
    throw new Error(
      `the host may not read ${unreadable}. Run it with --allow-fs-read for that path`,
    );
  const file = given.find(({ name }) => CONFIG_FILE.test(name) || name.startsWith('--env-file'));
  if (file)
    throw new Error(
      `${file.name} could give it rights that its host lacks under the permission model`,
    );

  const host = hostGrants();
  const asked = given.filter(({ name }) => GRANT.test(name));
  const grants = asked.map((flag) => {
    const granted = FILE_SCOPES[flag.name]
      ? fileGrant(flag, [cwd], false)
      : host.find(({ name }) => name === flag.name);
    if (granted) return granted;
    throw new Error(`it asks for ${flag.words.join(' ')}, which its host was not given`);
  });
  const hasOwnRights = given.some(({ name }) => SWITCH.test(name));
  const known = process.allowedNodeEnvironmentFlags.has('--permission');
  return [
    makeFlag(known ? '--permission' : '--experimental-permission'),
    ...(hasOwnRights ? grants : host),
  ];
}

/** Node has the last word on each, since flags can be edited and rights dropped after the start. */
function hostGrants(): Flag[] {
  const { permission } = process;
  const flags = [...hostNodeOptions(), ...hostExecArgv()].filter(({ name }) => GRANT.test(name));
  const whole = [
    ...Object.entries(SCOPES).map(([name, scope]) => [makeFlag(name), scope] as const),
    ...Object.entries(FILE_SCOPES).map(([name, scope]) => [makeFlag(name, '*'), scope] as const),
  ];
  return [
    // The host has loaded this package's addon.
    makeFlag('--allow-addons'),
    ...whole.filter(([, scope]) => permission.has(scope as string)).map(([flag]) => flag),
    ...flags.flatMap((flag) => {
      if (SCOPES[flag.name] || flag.name === '--allow-addons' || flag.value === '*') return [];
      return FILE_SCOPES[flag.name] ? (fileGrant(flag, startDirectories(), true) ?? []) : flag;
    }),
  ];
}

/** The flag with an absolute path, if the host has all that it grants. */
function fileGrant({ name, value }: Flag, origins: string[], isHosts: boolean): Flag | undefined {
  const scope = FILE_SCOPES[name] as string;
  const has = (path: string): boolean => process.permission.has(scope, path);
  if (value === '*') return process.permission.has(scope) ? makeFlag(name, value) : undefined;
  if (!value) return undefined;
  const hasAllOf = (path: string): boolean => {
    if (!has(path)) return false;
    if (has(join(path, '*'))) return true;
    // Granting a directory grants all that is in it, so the host's right is enough only for a file.
    // A path that the host may not look at passes for a file if the flag is the host's own.
    const directory = isDirectory(path);
    return directory === undefined ? isHosts : !directory;
  };
  const path = origins
    // Node ignores whatever follows a wildcard.
    .map((origin) => resolve(origin, value.replace(/\*.*/s, '*')))
    .find(hasAllOf);
  return path === undefined ? undefined : makeFlag(name, path);
}

/** Undefined if the host may not look. */
function isDirectory(path: string): boolean | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
  } catch {
    return undefined;
  }
}

/**
 * Node 22 and 24 let a program read its script and its required preloads. A thread has no script as
 * far as that rule knows, and gets the whole working directory. --interactive turns the rule off, and
 * does nothing else in a thread.
 */
export function threadReadFlags(flags: Flag[], scripts: string[], cwd: string): Flag[] {
  if (!flags.some(({ name }) => SWITCH.test(name))) return [];
  const reads = [...new Set(scripts), ...preloadFiles(flags, cwd)].filter(
    (path) => !isHostRestricted() || process.permission.has('fs.read', path),
  );
  return [makeFlag('--interactive'), ...reads.map((path) => makeFlag('--allow-fs-read', path))];
}

export function requireAddons(flags: Flag[]): void {
  const names = flags.map(({ name }) => name);
  if (names.some((name) => SWITCH.test(name)) && !names.includes('--allow-addons'))
    throw new Error('under the permission model it needs --allow-addons, to load this package');
}
