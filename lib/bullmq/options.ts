// Checks the adapter's options and fills in the defaults.

import { createLog, is, loggingChecks, quote } from '../host/internal';

/** In base64 this still fits into one string, both in Redis and in V8. */
export const MOST_BYTES = 256 << 20;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

const sharedChecks = {
  queue: is.satisfying<string>(
    "a name without ':'",
    (value) => typeof value === 'string' && /^[^:]+$/.test(value),
  ),
  connection: checkConnection,
  prefix: is.satisfying<string>(
    'a string that is not empty',
    (value) => typeof value === 'string' && value !== '',
  ),
  redisTimeoutMs: is.positive,
  ...loggingChecks,
};
const checkServeOptions = is.fields({
  ...sharedChecks,
  concurrency: is.integer(1, 1_000_000),
  stallTimeoutMs: is.integer(100, LONGEST_TIMER_MS),
  keepResultsMs: is.integer(1000, Number.MAX_SAFE_INTEGER),
});
const onThePool = 'Set it on the pool of each serving host.';
const checkConnectOptions = is.fields(
  {
    ...sharedChecks,
    maxMessageBytes: is.integer(1, MOST_BYTES),
    shutdownTimeoutMs: is.nonNegative,
  },
  { unexpectedShutdown: onThePool, timeout: `${onThePool} send() takes one too.` },
);

export type SharedSettings = ReturnType<typeof sharedSettings>;
export type ServerSettings = ReturnType<typeof serverSettings>;
export type ClientSettings = ReturnType<typeof clientSettings>;

export function serverSettings(given: unknown) {
  const options = checkServeOptions(given, 'options');
  return {
    ...sharedSettings(options),
    concurrency: options.concurrency,
    stallTimeoutMs: options.stallTimeoutMs ?? 10_000,
    keepResultsMs: options.keepResultsMs ?? 600_000,
  };
}

export function clientSettings(given: unknown) {
  const options = checkConnectOptions(given, 'options');
  return {
    ...sharedSettings(options),
    maxMessageBytes: options.maxMessageBytes ?? MOST_BYTES,
    shutdownTimeoutMs: options.shutdownTimeoutMs ?? 10_000,
  };
}

function sharedSettings(options: is.Checked<typeof sharedChecks>) {
  return {
    queue: options.queue ?? sharedChecks.queue(undefined, 'options.queue'),
    connection: options.connection ?? checkConnection(undefined, 'options.connection'),
    prefix: options.prefix ?? 'bull',
    redisTimeoutMs: options.redisTimeoutMs ?? 60_000,
    log: createLog(options),
  };
}

function kindOf(value: unknown): string {
  if (Array.isArray(value)) return 'an array';
  return value ? `a ${typeof value}` : quote(value);
}

/** No error quotes a connection: it may hold a password. */
function checkConnection(value: unknown, name: string): object {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw new TypeError(
      `${name} must be { host, port }, { url } or a Redis client, but is ${kindOf(value)}`,
    );
  }
  const isClient = 'duplicate' in value;
  const { keyPrefix, maxRetriesPerRequest } = Object(
    isClient ? Reflect.get(value, 'options') : value,
  ) as Record<string, unknown>;
  if (keyPrefix) throw new TypeError(`${name} must have no keyPrefix. Use options.prefix instead`);
  if (isClient && typeof maxRetriesPerRequest === 'number')
    throw is.wrong(`The maxRetriesPerRequest of ${name}`, 'null', maxRetriesPerRequest);
  if (isClient) return value;
  return {
    // BullMQ's own wait grows to 20 s, in which the locks of running calls would run out.
    retryStrategy: (tries: number) => Math.min(tries * 50, 500),
    ...value,
    maxRetriesPerRequest: null,
  };
}
