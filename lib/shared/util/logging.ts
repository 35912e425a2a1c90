import { types } from 'node:util';

import { messageOf, textIn } from './quote';
import { isPromise } from './thenable';
import { oneOf, satisfying } from './validate';

export type LogLevel = 'debug' | 'info' | 'warn' | 'error' | 'silent';

export interface Logger {
  debug(message: string, details?: unknown): void;
  info(message: string, details?: unknown): void;
  warn(message: string, details?: unknown): void;
  error(message: string, details?: unknown): void;
}

export type Log = (level: keyof Logger, message: string, details?: unknown) => void;

const LEVELS = ['debug', 'info', 'warn', 'error'] as const;

export const loggingChecks = {
  logLevel: oneOf(...LEVELS, 'silent'),
  logger: satisfying<Logger>('an object with debug, info, warn and error methods', (value) =>
    LEVELS.every((level) => typeof (Object(value) as Logger)[level] === 'function'),
  ),
};

export function createLog({ logLevel, logger }: { logLevel?: LogLevel; logger?: Logger }): Log {
  const threshold = logLevel ?? (logger ? 'info' : 'silent');
  if (threshold === 'silent') return () => {};
  return (level, message, details) => {
    if (LEVELS.indexOf(level) < LEVELS.indexOf(threshold)) return;
    if (logger) guarded('logger', () => write(logger, level, message, details));
    else console.error(`[sturdy-workers] ${level}: ${message}${stackIn(details)}`);
  };
}

function write(logger: Logger, level: keyof Logger, message: string, details: unknown): unknown {
  // pino and bunyan take the details first. They and winston write JSON, in which an error is `{}`.
  const detailsFirst =
    Symbol.for('pino.serializers') in logger || ('fields' in logger && 'streams' in logger);
  if (details === undefined) return logger[level](message);
  if (detailsFirst)
    return Reflect.apply(logger[level], logger, [withPlainErrors(details), message]);
  const isWinston = 'transports' in logger && 'format' in logger;
  return logger[level](message, isWinston ? withPlainErrors(details) : details);
}

/** Errors are at most a few levels down, as in `reason.error` and `cause.cause`. */
function withPlainErrors(value: unknown, depth = 0): unknown {
  if (depth > 3 || typeof value !== 'object' || value === null) return value;
  const isError = value instanceof Error || types.isNativeError(value);
  if (!isError && Object.getPrototypeOf(value) !== Object.prototype) return value;
  const hidden = isError ? ['name', 'message', 'stack', 'cause'].filter((key) => key in value) : [];
  return Object.fromEntries(
    [...hidden, ...Object.keys(value)].map((key) => [
      key,
      withPlainErrors(Reflect.get(value, key), depth + 1),
    ]),
  );
}

function stackIn(details: unknown): string {
  const stack = textIn(details, 'workerStack');
  return stack === undefined ? '' : `\n${stack}`;
}

/** Runs the user's callback so that its failure is seen but disturbs nothing else. */
export function guarded(what: string, callback: () => unknown): void {
  try {
    const result = callback();
    if (isPromise(result)) result.catch((error: unknown) => warn(what, error));
  } catch (error) {
    warn(what, error);
  }
}

/** Never throws. */
export function warn(what: string, cause: unknown): void {
  const warning = new Error(`A ${what} threw: ${messageOf(cause)}`, { cause });
  emitWarning(Object.assign(warning, { detail: textIn(cause, 'stack') }));
}

/** Never throws. */
export function emitWarning(warning: Error): void {
  warning.name = 'SturdyWorkersWarning';
  try {
    process.emitWarning(warning);
  } catch {
    // The program has replaced emitWarning, and there is nowhere else to say it.
  }
}
