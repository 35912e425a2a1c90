// Keeps the sender's async context for a callback of its call.

import type { AsyncResource } from 'node:async_hooks';

import { loadAsyncHooks } from './builtins';

let Resource: typeof AsyncResource | undefined;

/** `AsyncResource.bind` does the same, but on Node 20 it takes longer than several calls. */
export function inCurrentContext<A extends unknown[], R>(
  callback: (...args: A) => R,
): (...args: A) => R {
  const scope = new (Resource ??= loadAsyncHooks().AsyncResource)('SturdyWorkersCall');
  return (...args) => scope.runInAsyncScope(callback, undefined, ...args);
}
