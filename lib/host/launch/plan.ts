// Works out the command line and environment of a worker. What they take from the host is read once,
// when the handle is created, though a key's worker may be planned much later.

import { extname, isAbsolute, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

import { type Identity, IDENTITY_VARIABLE } from '../../shared/bridge/identity';
import { distDirectory, MODULE_FILE, PRELOAD_FILE } from '../../shared/bridge/native';
import type { ModuleToLoad } from '../../shared/bridge/worker-settings';
import { currentDirectory } from '../../shared/util/first-directory';
import type { Variables } from '../options/env';
import type { LaunchOptions, Settings } from '../options/settings';
import { environment, givenNodeOptions } from './environment';
import { anchorExecutable, findExecutable } from './executable';
import {
  type DriverName,
  type Flag,
  formatNodeOptions,
  makeFlag,
  parseFlags,
  parseNodeOptions,
  waitsForDebugger,
  withoutListening,
} from './flags';
import { hostExecArgv, hostNodeOptions } from './host-flags';
import { ancestryFor } from './nesting';
import { isFile, startDirectories } from './paths';
import {
  affectsRights,
  isHostRestricted,
  requireAddons,
  restrictedFlags,
  threadReadFlags,
} from './permissions';
import { isPackageResolver, preloadFiles, relocatePreloads } from './preloads';
import { checkRecursion, keyOf } from './recursion';
import { tsNodeVariables, withTsNodeAsPreload } from './ts-node';
import { isTypeScript, loaderFlags, moduleFileOf, sourceOf } from './typescript';

export interface Launch {
  /** The user's file. For a package, the same as `entry`. */
  script: string;
  /** What Node runs. */
  entry: string;
  module: ModuleToLoad | undefined;
  args: string[];
  env: Record<string, string>;
  cwd: string;
  execPath: string;
  execArgv: Flag[];
  waitsForDebugger: boolean;
}

/** The two places that a worker's flags come from. */
interface Flags {
  nodeOptions: Flag[];
  execArgv: Flag[];
}

/** What all workers of a handle have in common. */
export interface Basis extends Pick<Launch, 'script' | 'entry' | 'module' | 'cwd'> {
  options: LaunchOptions;
  driver: DriverName;
  /** Creating the handle starts a worker. */
  startsAtOnce: boolean;
  workerData: unknown;
  hostEnv: Variables;
  hostFlags: Flags;
}

/** Throws if a relative path needs the host's working directory, and that has been deleted. */
export function basisFor({ launch: options, driver, mode, policy, workerData }: Settings): Basis {
  const cwd = options.cwd === undefined ? (currentDirectory() ?? '.') : resolve(options.cwd);
  const inherited = (flags: Flag[]): Flag[] => relocatePreloads(flags, startDirectories(), cwd);
  const execArgv = hostExecArgv();
  const isThread = driver === 'thread';
  return {
    ...locate(options),
    cwd,
    options: { ...options, execPath: options.execPath && anchorExecutable(options.execPath) },
    driver,
    startsAtOnce: mode !== 'runtime' && policy.minWorkers > 0,
    workerData,
    hostEnv: { ...process.env, ...((isThread || options.isModule) && tsNodeVariables(execArgv)) },
    hostFlags: {
      nodeOptions: inherited(hostNodeOptions()),
      execArgv: inherited(isThread ? withTsNodeAsPreload(execArgv) : execArgv),
    },
  };
}

export function planLaunch(basis: Basis, variables: Variables): Launch {
  const { script, entry, module, cwd, options, driver } = basis;
  const { args } = options;
  const chosen = chooseFlags(basis, variables);
  const command = keyOf([module?.specifier ?? script, ...args]);
  const { leftOut, lineage } = checkRecursion(allOf(chosen), command, cwd);
  // If a preload creates this worker, leaving that preload out has ended the chain.
  const ancestry = ancestryFor(
    command,
    basis.workerData,
    basis.startsAtOnce && leftOut.length === 0,
  );
  const flags = without(chosen, (flag) => leftOut.includes(flag));
  const allFlags = allOf(flags);
  requireAddons(allFlags);

  const env = environment(basis.hostEnv, variables);
  const identity: Identity = { script, lineage, ancestry, isTypeScript: isTypeScript(script) };
  const nodeOptions = formatNodeOptions(flags.nodeOptions) || undefined;
  const own = makeFlag('--require', join(distDirectory(), PRELOAD_FILE));
  let execArgv: Flag[];
  if (driver === 'thread') {
    // As plain flags, those that Node refuses for a thread can be left out one by one.
    const others = allFlags.filter((flag) => !isPackageResolver(flag));
    execArgv = [...allFlags.filter(isPackageResolver), own, ...others];
    execArgv.push(...threadReadFlags(allFlags, [script, entry], cwd));
    identity.nodeOptions = nodeOptions;
  } else {
    identity.debugFlag = allFlags.findLast(waitsForDebugger)?.name;
    const adjust = (some: Flag[]): Flag[] => (identity.debugFlag ? withoutListening(some) : some);
    execArgv = [own, ...adjust(flags.execArgv)];
    if (nodeOptions) env.NODE_OPTIONS = formatNodeOptions(adjust(flags.nodeOptions));
  }
  execArgv.push(...loaderFlags(script, cwd, allFlags, driver));
  env[IDENTITY_VARIABLE] = JSON.stringify(identity);
  const execPath = driver === 'thread' ? process.execPath : findExecutable(options.execPath, env);
  return {
    script,
    entry,
    module,
    args,
    env,
    cwd,
    execPath,
    execArgv,
    waitsForDebugger: identity.debugFlag !== undefined,
  };
}

function locate({
  script: given,
  isModule,
}: LaunchOptions): Pick<Launch, 'script' | 'entry' | 'module'> {
  const script = sourceOf(resolve(given));
  if (!isModule) return { script, entry: script, module: undefined };
  const entry = join(distDirectory(), MODULE_FILE);
  const namesFile = (): boolean => extname(given) !== '' && isFile(script);
  const isPath = isAbsolute(given) || given.startsWith('.') || namesFile();
  const file = isPath ? moduleFileOf(script) : undefined;
  const specifier = file ? pathToFileURL(file).href : given;
  return {
    script: file ?? entry,
    entry,
    module: { specifier, directory: currentDirectory() ?? '' },
  };
}

function chooseFlags(basis: Basis, variables: Variables): Flags {
  const { options, script, cwd, driver, hostEnv, hostFlags } = basis;
  const text = givenNodeOptions(hostEnv, variables);
  const nodeOptions = text === undefined ? undefined : parseNodeOptions(text);
  const execArgv = options.execArgv && parseFlags(options.execArgv);
  const flags = {
    nodeOptions: nodeOptions ?? hostFlags.nodeOptions,
    execArgv: execArgv ?? hostFlags.execArgv,
  };
  if (!isHostRestricted()) return flags;
  const given = [...(nodeOptions ?? []), ...(execArgv ?? [])];
  const rights = restrictedFlags(given, [script, ...preloadFiles(given, cwd)], cwd, driver);
  const rest = without(flags, affectsRights);
  return { nodeOptions: rest.nodeOptions, execArgv: [...rights, ...rest.execArgv] };
}

const allOf = ({ nodeOptions, execArgv }: Flags): Flag[] => [...nodeOptions, ...execArgv];

function without({ nodeOptions, execArgv }: Flags, unwanted: (flag: Flag) => boolean): Flags {
  const isWanted = (flag: Flag): boolean => !unwanted(flag);
  return { nodeOptions: nodeOptions.filter(isWanted), execArgv: execArgv.filter(isWanted) };
}
