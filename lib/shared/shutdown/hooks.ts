// What a worker's shutdown and `closeOnSignals` have in common.

import type { ShutdownCause, ShutdownHook } from '../types/events';
import { callable, oneOrListOf } from '../util/validate';

export const SHUTDOWN_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGQUIT', 'SIGHUP'] as const;

export const checkHooks = oneOrListOf(callable<ShutdownHook>());

/** Runs every hook, in order. Resolves to whether all succeeded. */
export async function runHooks(hooks: ShutdownHook[], cause: ShutdownCause): Promise<boolean> {
  let succeeded = true;
  for (const hook of hooks) {
    try {
      await hook(cause);
    } catch (error) {
      succeeded = false;
      console.error('A shutdown hook failed:', error);
    }
  }
  return succeeded;
}

const ignore = (): void => {};

/** Prints the error, as Node would have, and returns it as a cause for shutting down. */
export function reportUncaught(error: unknown, origin: string): ShutdownCause {
  // On a broken stderr, each report would otherwise raise the next uncaught error.
  process.stderr.off('error', ignore).on('error', ignore);
  console.error(error);
  return {
    type: origin === 'unhandledRejection' ? 'unhandled-rejection' : 'uncaught-exception',
    error,
  };
}

/** `process.exit` drops what a pipe has not taken yet. */
export async function flush(streams: NodeJS.WriteStream[]): Promise<void> {
  for (const stream of streams) {
    if (stream.writableLength > 0) await new Promise((done) => stream.write('', done));
  }
}
