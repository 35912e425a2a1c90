// A preload that creates a worker would run again in that worker, and so on without end. This finds
// the preloads that a new worker must go without.

import { pathToFileURL } from 'node:url';

import { preloaded } from '../../shared/api/preloaded';
import { identityInEnvironment } from '../../shared/bridge/identity';
import { loadModule } from '../../shared/util/builtins';
import type { Flag } from './flags';
import { wholeStack } from './nesting';
import { fileOf, isPackageResolver, isPreload, isRequired, type Preload } from './preloads';
import { isTypeScriptLoader } from './typescript';

/**
 * Keys travel in an environment variable, whose size the system limits, so only the start of a
 * command counts.
 */
const LONGEST_KEY = 1000;

export const keyOf = (command: string[]): string => command.join(' ').slice(0, LONGEST_KEY);

export function checkRecursion(
  flags: Flag[],
  key: string,
  cwd: string,
): { leftOut: Flag[]; lineage: string[] } {
  const preloads = flags
    .filter(isPreload)
    .filter((flag) => !isTypeScriptLoader(flag) && !isPackageResolver(flag));
  if (preloads.length === 0) return { leftOut: [], lineage: [] };
  const worker = preloaded();
  const above = worker?.lineage ?? identityInEnvironment()?.lineage ?? [];
  const repeats = above.includes(key);
  const lineage = repeats ? above : [...above, key];

  const stack = wholeStack();
  const files = new Map(preloads.map((flag) => [flag, fileOf(flag, [cwd])]));
  const isOnStack = (flag: Preload, before = ''): boolean => {
    const file = files.get(flag);
    const names = file === undefined ? [] : [file, pathToFileURL(file).href];
    return names.some((name) => stack.includes(`${before}${name}:`));
  };
  // A preload that hooks `require` is on the stack too, so being there is not enough. Of an ES
  // module, the top level is a frame without a name.
  const loading = preloads.findLast((flag) =>
    isRequired(flag)
      ? loadModule().prototype.isPreloading && isOnStack(flag)
      : isOnStack(flag, ' at '),
  );
  if (loading)
    return { leftOut: preloads.filter((flag) => files.get(flag) === files.get(loading)), lineage };
  if (!repeats) return { leftOut: [], lineage };
  // The preload acted later, or through another module. Only a handler repeats a worker on purpose.
  const leftOut = worker?.hasHadCalls() ? preloads.filter((flag) => isOnStack(flag)) : preloads;
  return { leftOut, lineage };
}
