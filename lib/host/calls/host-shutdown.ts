// What calls need to know of the host's shutdown under `closeOnSignals`, and what it needs of them.
//
// While the handles drain, they still take the calls that running calls depend on. Those are the ones
// that an exposed function or an input source sends. An AsyncLocalStorage can tell them from others,
// but it slows every promise of the program, so it is made only when the drain begins. Work that
// began earlier is not marked. While any of that is pending, every call may be one that it needs.

import type { AsyncLocalStorage } from 'node:async_hooks';

import { loadAsyncHooks } from '../../shared/util/builtins';

let forWorker: AsyncLocalStorage<true> | undefined;
let unmarkedWaits = 0;
let onSettled: ((wasCutOff: boolean) => void) | undefined;

export function beginAcceptingDependents(): void {
  forWorker ??= new (loadAsyncHooks().AsyncLocalStorage)();
}

export function isHostDraining(): boolean {
  return forWorker !== undefined;
}

/** Whether the host drains, and a running call may be waiting for a call that is sent now. */
export function isDependent(): boolean {
  return forWorker !== undefined && (unmarkedWaits > 0 || forWorker.getStore() === true);
}

/** Runs the user's code for a handler that waits for it. */
export function runForWorker<T>(work: () => T): T {
  return forWorker ? forWorker.run(true, work) : work();
}

/** For a promise from {@link runForWorker}. Call what this returns when that has settled. */
export function beginWait(): () => void {
  if (forWorker) return () => {};
  unmarkedWaits++;
  return endUnmarkedWait;
}

function endUnmarkedWait(): void {
  unmarkedWaits--;
}

export function watchSettledCalls(listener: (wasCutOff: boolean) => void): void {
  onSettled = listener;
}

export function noteSettled(wasCutOff: boolean): void {
  onSettled?.(wasCutOff);
}
