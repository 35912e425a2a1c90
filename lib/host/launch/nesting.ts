// Stops a chain of workers that would have no end.
//
// The usual cause is a shared file that creates a pool, and that the pool's own module imports. Every
// worker then creates a pool while it loads. Any other chain is stopped by its depth.

import { isDeepStrictEqual } from 'node:util';

import { preloaded } from '../../shared/api/preloaded';
import type { Ancestry } from '../../shared/bridge/identity';
import { isNodes, isOwn, parseFrame, splitStack } from '../../shared/calls/stack-frames';

/** Far more than a design needs, and few enough processes for a chain of single workers. */
const DEEPEST_NESTING = 10;

/**
 * The ancestry of a new worker, or an error if it must not start. `command` stands for what it runs.
 * `repeatsLoading` is false if this handle cannot be the next link of a chain.
 */
export function ancestryFor(
  command: string,
  workerData: unknown,
  repeatsLoading: boolean,
): Ancestry {
  const parent = preloaded()?.nesting;
  if (!parent) return { depth: 1, loading: [command] };
  const { depth, loading } = parent.ancestry;
  if (depth >= DEEPEST_NESTING) {
    throw new Error(
      `workers may be nested ${DEEPEST_NESTING} deep, and this one would be deeper. Does each worker create another?`,
    );
  }
  if (!repeatsLoading || !parent.isLoading()) return { depth: depth + 1, loading: [command] };
  const isRepeat = loading.includes(command) && isOwnData(workerData);
  if (!isRepeat) return { depth: depth + 1, loading: [...loading, command] };

  const error = new Error(
    `loading it creates another worker of itself, and so on without end. The worker is created at ${callerLocation()}. ` +
      'Move that call, or the import of its file, out of what the worker loads. To nest on purpose, give the new worker other args or workerData',
  );
  // The creating file may never look at its promise, and this worker would then seem healthy.
  parent.failStart(error);
  throw error;
}

/** Compares a copy, since this worker got one too. */
function isOwnData(workerData: unknown): boolean {
  return isDeepStrictEqual(structuredClone(workerData), structuredClone(preloaded()?.workerData()));
}

function callerLocation(): string {
  const { frames } = splitStack(wholeStack());
  const caller = frames.find((line) => !isOwn(line) && !isNodes(line) && /:\d+\)?$/.test(line));
  return caller ? parseFrame(caller).location : 'an unknown place';
}

export function wholeStack(): string {
  const limit = Error.stackTraceLimit;
  // Unlike an assignment, this does not throw under --frozen-intrinsics.
  Reflect.set(Error, 'stackTraceLimit', Infinity);
  const { stack } = new Error();
  Reflect.set(Error, 'stackTraceLimit', limit);
  return String(stack);
}
