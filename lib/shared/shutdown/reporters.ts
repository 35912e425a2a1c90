// Shares an uncaught error with error reporters. Sentry's listener sends the error and then exits,
// but only if no other listener is there. A shutdown must neither stop it nor be cut short by it.

import { setTimeout } from '../bridge/timers';

export type Listener = (error: Error, origin: NodeJS.UncaughtExceptionOrigin) => void;

/** Sentry allows itself two seconds by default. */
const REPORTING_MS = 3_000;
/** Sentry puts this on its listeners, and does not count those that have it. */
const REPORTER_MARK = '_errorHandler';
const OWN_MARK = 'sturdyWorkers';

let interceptedExit: { exit: typeof process.exit; reported: Promise<void> } | undefined;

export const hiddenFromReporters = (listener: Listener): Listener =>
  Object.assign(listener, { [REPORTER_MARK]: true, [OWN_MARK]: true });

/** Who listens for uncaught errors besides `own`. If the program does, reporters do not matter. */
export function otherListeners(own: Listener | undefined): 'none' | 'reporters' | 'program' {
  const others = process
    .listeners('uncaughtException')
    // node:domain adds this beside any listener, only to tidy up.
    .filter((listener) => listener !== own && listener.name !== 'domainUncaughtExceptionClear');
  if (others.length === 0) return 'none';
  const isReporter = (listener: Listener): boolean =>
    REPORTER_MARK in listener && !(OWN_MARK in listener);
  return others.every(isReporter) ? 'reporters' : 'program';
}

/** From now on `process.exit` only says that the reporter is done, and {@link exit} ends the process. */
export function interceptExit(): void {
  interceptedExit ??= {
    exit: process.exit,
    reported: new Promise((done) => {
      process.exit = (() => done()) as typeof process.exit;
      setTimeout(done, REPORTING_MS);
    }),
  };
}

export const reportersDone = (): Promise<void> | undefined => interceptedExit?.reported;

export function exit(code: number): never {
  if (interceptedExit) process.exit = interceptedExit.exit;
  process.exit(code);
}
