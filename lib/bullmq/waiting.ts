// Bounded waits. They read no clock and use the real timers, so a test's fake ones change nothing.

import { clearTimeout, setTimeout } from '../host/internal';

export const TIMED_OUT = Symbol('timed out');

/**
 * A spell in which this process is blocked counts as one step, so a step is short beside the usual
 * timeouts.
 */
const LONGEST_STEP_MS = 250;
/** Each step lets the event loop read its sockets once, and connecting takes several reads. */
const FEWEST_STEPS = 20;

/** Ends many waits at once. An AbortSignal would take O(n) to add or remove each of n listeners. */
export class Stop {
  stopped = false;
  readonly listeners = new Set<() => void>();

  stop(): void {
    this.stopped = true;
    for (const listener of this.listeners) listener();
  }
}

/** Starts a timer that calls `giveUp`, and returns the way to cancel it. */
type Limit = (giveUp: () => void) => () => void;

function race<T>(work: Promise<T>, stop?: Stop, limit?: Limit): Promise<T | typeof TIMED_OUT> {
  return new Promise((resolve, reject) => {
    const forget = (): void => {
      cancel?.();
      stop?.listeners.delete(giveUp);
    };
    const giveUp = (): void => {
      forget();
      resolve(TIMED_OUT);
    };
    const cancel = limit?.(giveUp);
    stop?.listeners.add(giveUp);
    if (stop?.stopped) giveUp();
    void work.then(resolve, reject).finally(forget);
  });
}

/** Settles as `work` does, or resolves to `TIMED_OUT` on the stop. */
export function untilStopped<T>(work: Promise<T>, stop: Stop): Promise<T | typeof TIMED_OUT> {
  return race(work, stop);
}

/** Settles as `work` does, or resolves to `TIMED_OUT` after the time or on the stop. */
export function within<T>(
  milliseconds: number,
  work: Promise<T>,
  stop?: Stop,
): Promise<T | typeof TIMED_OUT> {
  return race(work, stop, (giveUp) => {
    const timer = setTimeout(giveUp, milliseconds);
    return () => clearTimeout(timer);
  });
}

/**
 * Like `within`, for work that waits for Redis. The time is counted in short steps, so a spell in
 * which this process was blocked or suspended counts as one step. It starts again whenever `heard`
 * returns true.
 */
export function awaitRedis<T>(
  milliseconds: number,
  work: Promise<T>,
  { stop, heard }: { stop?: Stop; heard?: () => boolean } = {},
): Promise<T | typeof TIMED_OUT> {
  const step = Math.ceil(Math.min(milliseconds / FEWEST_STEPS, LONGEST_STEP_MS));
  return race(work, stop, (giveUp) => {
    let waited = 0;
    const count = (): void => {
      waited = heard?.() ? 0 : waited + step;
      if (waited >= milliseconds) giveUp();
      else timer = setTimeout(count, step);
    };
    let timer = setTimeout(count, step);
    return () => clearTimeout(timer);
  });
}

/** Ends early on the stop. */
export async function pause(milliseconds: number, stop?: Stop): Promise<void> {
  await within(milliseconds, new Promise(() => {}), stop);
}
