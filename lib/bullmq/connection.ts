// Loads BullMQ, and opens and closes its connections.

import type * as BullMQ from 'bullmq';

import { messageOf } from '../host/internal';
import type { SharedSettings } from './options';
import { awaitRedis, TIMED_OUT } from './waiting';

/** How long a closing handle waits for Redis to answer its last commands. */
export const CLOSE_WAIT_MS = 3000;

export type Connected = BullMQ.Queue | BullMQ.QueueEvents | BullMQ.Worker;

export function loadBullmq(): typeof BullMQ {
  const advice = 'Install it with: npm install bullmq@6 ioredis';
  try {
    require.resolve('bullmq');
  } catch (cause) {
    throw new Error(`sturdy-workers/bullmq needs the package 'bullmq'. ${advice}`, { cause });
  }
  const bullmq = require('bullmq') as typeof BullMQ;
  if (!('getBackend' in bullmq.Queue.prototype))
    throw new Error(`sturdy-workers/bullmq needs version 6 of the package 'bullmq'. ${advice}`);
  return bullmq;
}

export function baseOptions({ connection, prefix }: SharedSettings) {
  return { connection: connection as BullMQ.ConnectionOptions, prefix };
}

/** The timer of ioredis also runs out while this process is blocked. It then tries again. */
function isConnectTimeout(error: unknown): boolean {
  const { code, syscall } = Object(error) as NodeJS.ErrnoException;
  return code === 'ETIMEDOUT' && syscall === 'connect';
}

/** Rejects at the first error, and leaves nothing open then. Later errors go to the log. */
export async function connect(settings: SharedSettings, ...links: Connected[]): Promise<void> {
  const { queue, redisTimeoutMs, log } = settings;
  const connected = new Promise((resolve, reject) => {
    for (const link of links as NodeJS.EventEmitter[]) {
      link.on('error', (error: unknown) => {
        log('warn', `Queue '${queue}': ${describe(error)}`, { queue, error });
        if (!isConnectTimeout(error)) reject(error);
      });
    }
    Promise.all(links.map((link) => link.waitUntilReady())).then(resolve, reject);
  });
  try {
    if ((await awaitRedis(redisTimeoutMs, connected)) === TIMED_OUT) throw givenUp(settings);
  } catch (cause) {
    await disconnect(...links);
    throw new Error(`Queue '${queue}' cannot connect to Redis: ${describe(cause)}`, { cause });
  }
}

/** Does not wait for Redis, as BullMQ's plain `close()` would, for ever if Redis is away. */
export async function disconnect(...links: Connected[]): Promise<void> {
  for (const link of links) forbidReconnecting(link);
  const dropped = links.map((link) => link.getBackend().close(true));
  // This ends BullMQ's loops and timers. Only a Worker knows the argument.
  for (const link of links) link.close(true).catch(() => {});
  await Promise.allSettled(dropped);
}

/**
 * BullMQ resets a blocking connection that has gone quiet. A reset that is under way would open it
 * again after the close, and keep the process alive. Such a connection is never the user's own.
 */
function forbidReconnecting(link: Connected): void {
  const backend = link.getBackend();
  const blocking =
    link instanceof loadBullmq().QueueEvents ? backend.client : backend.blockingClient;
  blocking?.then(
    (client) => (client.connect = () => Promise.reject(new Error('Connection is closed.'))),
    () => {},
  );
}

/** Redis answered, and its answer was this error. */
export function isErrorReply(error: unknown): boolean {
  return (error as Error | undefined)?.name === 'ReplyError';
}

/** Why Redis is given up. `cause` is the last error in that time, if there was one. */
export function givenUp({ redisTimeoutMs }: SharedSettings, cause?: Error): Error {
  const limit = `redisTimeoutMs, ${redisTimeoutMs} ms`;
  if (!cause) return new Error(`Redis did not answer within ${limit}`);
  const what = isErrorReply(cause)
    ? 'Redis answered with errors'
    : "This client's connection failed";
  return new Error(`${what} for ${limit} (${describe(cause)})`, { cause });
}

/** A refusal from every address of a name is an AggregateError without a message. */
function describe(error: unknown): string {
  // Under Jest, it is no instance of the global class.
  const { errors } = Object(error) as Partial<AggregateError>;
  return Array.isArray(errors) ? errors.map(messageOf).join(', ') : messageOf(error);
}
