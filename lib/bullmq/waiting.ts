import { setLongTimeout } from '../hooks';

export const TIMED_OUT = Symbol('timed out');

/** Settles as `work` does, or resolves to `TIMED_OUT` after the time or on the signal. */
export function within<T>(
  milliseconds: number,
  work: Promise<T>,
  signal?: AbortSignal,
): Promise<T | typeof TIMED_OUT> {
  return new Promise((resolve, reject) => {
    const forget = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', giveUp);
    };
    const giveUp = (): void => (forget(), resolve(TIMED_OUT));
    const timer = setLongTimeout(giveUp, milliseconds);
    signal?.addEventListener('abort', giveUp);
    if (signal?.aborted) giveUp();
    void work.then(resolve, reject).finally(forget);
  });
}

/** Ends early on the signal. */
export async function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  await within(milliseconds, new Promise(() => {}), signal);
}
