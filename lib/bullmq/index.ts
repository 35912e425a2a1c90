// `sturdy-workers/bullmq`. The declarations are made from this file alone, so it holds every public
// type, and takes others from '../index' only.

import type { Contract, Logger, LogLevel, MessageDefs, WorkerClient, WorkerPool } from '../index';
import { Client } from './client';
import { Server } from './server';

export interface QueueOptions {
  /** The name of the BullMQ queue. */
  queue: string;
  /** As in BullMQ: options such as `{ host, port }` or `{ url }`, or a Redis client. */
  connection: object;
  /** The start of every Redis key. Default `'bull'`. */
  prefix?: string | undefined;
  /** How long Redis may stay silent, or answer only with errors, before it is given up. Default 60,000. */
  redisTimeoutMs?: number | undefined;
  /** Default `'silent'`, or `'info'` with a `logger`. */
  logLevel?: LogLevel | undefined;
  logger?: Logger | undefined;
}

export interface ServeQueueOptions extends QueueOptions {
  /** Calls that this host takes at once. Default: as many as the pool runs at once. */
  concurrency?: number | undefined;
  /** A host that is silent this long counts as dead. Default 10,000. */
  stallTimeoutMs?: number | undefined;
  /** How long a result is kept for a sender that does not fetch it. Default 600,000. */
  keepResultsMs?: number | undefined;
}

export interface ConnectQueueOptions extends QueueOptions {
  /** Default 256 MiB, which is also the most. */
  maxMessageBytes?: number | undefined;
  /** How long `close({ drain: true })` waits for pending calls. Default 10,000. */
  shutdownTimeoutMs?: number | undefined;
}

export interface QueueServer {
  /** Takes no more calls, finishes the running ones and disconnects. The pool stays open. */
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

export interface QueueClient<M = MessageDefs> {
  /** Runs the call on any serving host. Never throws; it rejects, as it does for the option `input`. */
  send: WorkerPool<M>['send'];
  /** Rejects and withdraws pending calls, or with `drain` finishes them. Then it disconnects. */
  close(options?: { drain?: boolean | undefined }): Promise<void>;
  /** Finishes pending calls, then closes. */
  [Symbol.asyncDispose](): Promise<void>;
}

/** Feeds the calls of a BullMQ queue into a pool or worker. Resolves once Redis is connected. */
export function serveQueue<M>(
  pool: WorkerPool<M> | WorkerClient<M>,
  options: ServeQueueOptions,
): Promise<QueueServer> {
  return Server.start(pool, options);
}

/** Sends calls to the hosts that serve a queue. Resolves once Redis is connected. */
export function connectQueue<M extends Contract<M> = MessageDefs>(
  options: ConnectQueueOptions,
): Promise<QueueClient<M>> {
  return Client.connect(options) as Promise<QueueClient<M>>;
}
