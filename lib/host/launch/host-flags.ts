// The flags that the host was started with, in a form that holds in any directory.

import { readFileSync } from 'node:fs';

import { PRELOAD_FILE } from '../../shared/bridge/native';
import { type Flag, makeFlag, parseFlags, parseNodeOptions, suitsWorker } from './flags';
import { findFromStart } from './paths';

export const CONFIG_FILE = /^--(experimental-)?(default-)?config-file$/;
const NAMES_INPUT = /^--(icu-data-dir|openssl-config|experimental-(policy|package-map))$/;
const KNOWN_SECTIONS = /^(\$schema|nodeOptions|permission|test|testRunner|watch)$/;

export function hostExecArgv(): Flag[] {
  // It is still there if the host is itself a worker, and an earlier preload is running.
  const flags = parseFlags(process.execArgv).filter(({ value }) => !value?.endsWith(PRELOAD_FILE));
  const isConfig = ({ name }: Flag): boolean => CONFIG_FILE.test(name);
  // The command line overrides a configuration file.
  return inherit([
    ...flags.filter(isConfig).flatMap(flagsInConfig),
    ...flags.filter((flag) => !isConfig(flag)),
  ]);
}

export const hostNodeOptions = (): Flag[] => inherit(parseNodeOptions(process.env.NODE_OPTIONS));

function inherit(flags: Flag[]): Flag[] {
  return flags.filter(suitsWorker).map((flag) => {
    const path = NAMES_INPUT.test(flag.name) && flag.value && findFromStart(flag.value);
    return path ? makeFlag(flag.name, path) : flag;
  });
}

/** A thread reads no configuration file, and a process would read it anew at each restart. */
function flagsInConfig(flag: Flag): Flag[] {
  const path = findFromStart(flag.value ?? 'node.config.json');
  if (!path) return [flag];
  try {
    const config = JSON.parse(readFileSync(path, 'utf8')) as Record<string, object | undefined>;
    if (Object.keys(config).every((section) => KNOWN_SECTIONS.test(section))) {
      return Object.entries({ ...config.nodeOptions, ...config.permission }).flatMap(
        ([name, values]) => [values].flat().map((value) => flagFor(name, value)),
      );
    }
  } catch {
    // The worker's Node will say what is wrong with the file.
  }
  return [flag.value === undefined ? flag : makeFlag(flag.name, path)];
}

function flagFor(name: string, value: unknown): Flag {
  if (typeof value !== 'boolean') return makeFlag(`--${name}`, String(value));
  return makeFlag(value ? `--${name}` : `--no-${name}`);
}
