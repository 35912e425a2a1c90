// Makes `error.stack` of a rejection show the worker's frames, and then who awaited the call.
//
// Nothing is recorded when a call is sent. V8 lists the async functions that wait for the running
// one, so a failed call's promise is made to wait for a function that takes the stack.

import { isError } from '../codec';
import { textIn } from '../util/quote';
import { isNodes, isOwn, splitStack, withoutOwn } from './stack-frames';

/** Errors that were made for one call. An abort's reason, for one, is the user's and may be shared. */
const awaitingCallers = new WeakSet<object>();

/** For an error that the host has made about a worker. */
export function aboutWorker<E extends Error>(error: E): E {
  return fromWorker(error, () => textIn(error, 'workerStack')?.split('\n') ?? []);
}

/** For what a handler threw. */
export function fromWorker<T>(thrown: T, keep = withoutOwn): T {
  if (!isError(thrown)) return thrown;
  changeFrames(thrown, keep);
  for (const inner of errorsIn(thrown)) changeFrames(inner, withoutOwn);
  awaitingCallers.add(thrown);
  return thrown;
}

/** For what is thrown while the caller is on the stack. An error made elsewhere stays as it is. */
export function refusedAtOnce(error: unknown): unknown {
  if (!isMadeHere(error)) return error;
  changeFrames(error, (frames) => [...frames.slice(0, frames.findIndex(isOwn)), ...callers()]);
  for (const inner of errorsIn(error as Error)) changeFrames(inner, withoutOwn);
  return error;
}

/** Runs a public function's checks, with the package's frames left out of what they throw. */
export function checking<T>(check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw refusedAtOnce(error);
  }
}

/** Like `refusedAtOnce`, for what is thrown after the caller has left the stack. */
export function refusedLater(error: unknown): unknown {
  return isMadeHere(error) ? fromWorker(error) : error;
}

/** Its causes and the errors that it aggregates, which are printed with it. */
function errorsIn(error: Error): Set<Error> {
  const found = new Set([error]);
  for (const outer of found) {
    const [cause, errors] = ['cause', 'errors'].map(
      (key): unknown => Object.getOwnPropertyDescriptor(outer, key)?.value,
    );
    for (const inner of [cause, errors].flat()) if (isError(inner)) found.add(inner);
  }
  found.delete(error);
  return found;
}

function isMadeHere(error: unknown): boolean {
  return splitStack(textIn(error, 'stack') ?? '').frames.some(isOwn);
}

/** An error that has passed `fromWorker` also gets the frames of those who await the promise. */
export function rejectWithCallers(
  resolve: (value: Promise<never>) => void,
  reject: (error: unknown) => void,
  error: unknown,
): void {
  if (awaitingCallers.delete(error as object)) resolve(throwLater(error));
  else reject(error);
}

async function throwLater(error: unknown): Promise<never> {
  // The call's promise takes two turns to begin waiting for this one.
  await undefined;
  await undefined;
  changeFrames(error, (frames) => [...frames, ...callers()]);
  throw error;
}

function callers(): string[] {
  const holder: { stack?: unknown } = {};
  Error.captureStackTrace(holder, changeFrames);
  const { frames } = splitStack(textIn(holder, 'stack') ?? '');
  return frames.filter((line) => !isOwn(line) && !isNodes(line) && !line.endsWith('(<anonymous>)'));
}

/** A stack that is missing, frozen or not text stays as it is. */
function changeFrames(error: unknown, change: (frames: string[]) => string[]): void {
  const stack = textIn(error, 'stack');
  if (stack === undefined) return;
  const { heading, frames } = splitStack(stack);
  try {
    const changed = [heading, ...change(frames)].join('\n');
    if (changed !== stack) (error as Error).stack = changed;
  } catch {
    // The error matters more than its stack.
  }
}
