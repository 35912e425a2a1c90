// What calls need to know of the host's shutdown under `closeOnSignals`, and what it needs of them.
//
// While the handles drain, they still take the calls that running calls depend on. Those are the ones
// that an exposed function or an input source sends. An AsyncLocalStorage can tell them from others,
// but it slows every promise of the program, so it is made only when the drain begins. Work that
// began earlier is not marked. While any of that is pending, every call may be one that it needs.
//
// A call may depend on a handle of another copy of the package, so all copies share this state.

import { copies } from '../../shared/bridge/copies';
import { loadAsyncHooks } from '../../shared/util/builtins';

export function beginAcceptingDependents(): void {
  copies.forWorker ??= new (loadAsyncHooks().AsyncLocalStorage)();
}

/** Whether the host drains, and a running call may be waiting for a call that is sent now. */
export function isDependent(): boolean {
  if (copies.forWorker === undefined) return false;
  if (copies.unmarkedWaits > 0 || copies.forWorker.getStore() === true) return true;
  return [...copies.openHandles].some((handle) => handle.isInMiddleware());
}

/** Runs the user's code for a handler that waits for it. */
export function runForWorker<T>(work: () => T): T {
  return copies.forWorker ? copies.forWorker.run(true, work) : work();
}

/** For a promise from {@link runForWorker}. Call what this returns when that has settled. */
export function beginWait(): () => void {
  if (copies.forWorker) return () => {};
  copies.unmarkedWaits++;
  return endUnmarkedWait;
}

function endUnmarkedWait(): void {
  copies.unmarkedWaits--;
}

export function watchSettledCalls(listener: (wasCutOff: boolean) => void): void {
  copies.onSettled = listener;
}

export function noteSettled(wasCutOff: boolean): void {
  copies.onSettled?.(wasCutOff);
}
