// The ts-node command appends its own file and options to `process.execArgv`, so that `fork` runs
// through it. A worker process does so too.

import { dirname, join } from 'node:path';

import type { Variables } from '../options/env';
import { type Flag, isTsNodeCommand, makeFlag } from './flags';
import { isPreload } from './preloads';

interface Service {
  configFilePath?: string;
  options?: { transpileOnly?: boolean };
}

/** A thread cannot run through a command, so it preloads ts-node, and then what `-r` told that to. */
export function withTsNodeAsPreload(flags: Flag[]): Flag[] {
  const index = flags.findIndex(isTsNodeCommand);
  if (index < 0) return flags;
  const register = join(dirname(flags[index].words[0]), '../register/index.js');
  const preloads = flags.slice(index).filter(isPreload);
  return [...flags.slice(0, index), makeFlag('--require', register), ...preloads];
}

/** What the command has found out, for a worker whose own ts-node would look in another place. */
export function tsNodeVariables(flags: Flag[]): Variables {
  if (!flags.some(isTsNodeCommand)) return {};
  const { configFilePath, options } =
    (Reflect.get(process, Symbol.for('ts-node.register.instance')) as Service | undefined) ?? {};
  return {
    ...(configFilePath && { TS_NODE_PROJECT: configFilePath }),
    ...(options?.transpileOnly && { TS_NODE_TRANSPILE_ONLY: 'true' }),
  };
}
