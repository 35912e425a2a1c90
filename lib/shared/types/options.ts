import type { ResourceLimits } from 'node:worker_threads';

import type { Logger, LogLevel } from '../util/logging';
import type { Serializer } from '../util/serializer';
import type { ShutdownHook } from './events';
import type { MessageDefs, MiddlewareFor, Wrap } from './messages';

/** `attempts` counts the first try too, and is 2 if left out. Retry only idempotent work. */
export type ShutdownStrategy =
  { strategy: 'reject'; attempts?: never } | { strategy: 'retry'; attempts?: number };

/** Optional keys by message type. A type named like `toString` must also admit the inherited member. */
export type PerType<Types extends PropertyKey, Value> = {
  [Type in Types]?: Type extends keyof typeof Object.prototype
    ? Value | (typeof Object.prototype)[Type]
    : Value;
};

/** A default strategy plus overrides by message type. Types named `strategy` or `attempts` can have none. */
export type UnexpectedShutdownConfig<M = MessageDefs> = string extends keyof M
  ? {
      strategy?: ShutdownStrategy['strategy'];
      attempts?: number;
      [type: string]: ShutdownStrategy | ShutdownStrategy['strategy'] | number | undefined;
    }
  : (ShutdownStrategy | { strategy?: never; attempts?: never }) &
      PerType<Exclude<keyof M, 'strategy' | 'attempts'>, ShutdownStrategy>;

/** Milliseconds. `SERVER_CONNECT` is accepted and ignored. */
export type TimeoutConfig<M = MessageDefs> = PerType<
  keyof M | 'WORKER_STARTUP' | 'WORKER_MESSAGE' | 'SERVER_CONNECT',
  number
>;

export type Driver = 'process' | 'thread' | { readonly driver: 'process' | 'thread' };

export type Variables = Readonly<Record<string, string | undefined>>;

/** The function is declared as a method, so that pools and runtimes may narrow its parameter. */
export type Env<About> = Variables | { of(about: About): Variables }['of'];

export interface RestartOptions {
  /** One crash more than this inside `windowMs` fails the worker. Default 10. */
  maxCrashes?: number;
  /** Default 60,000. */
  windowMs?: number;
  /** A completed message clears the crash count. Default true. */
  resetOnSuccess?: boolean;
  /** The wait before a second restart in a row; it doubles from there. Default 100. */
  delayMs?: number;
  /** Default 2,000, or `delayMs` if that is larger. */
  maxDelayMs?: number;
}

/** Options of both the host and the worker. */
export interface SharedOptions<M = MessageDefs, D extends Driver = Driver> {
  /** `'process'` (default) or `'thread'`. The host's choice counts. */
  driver?: D;
  middleware?: MiddlewareFor<M> | readonly MiddlewareFor<M>[];
  serializer?: Serializer;
  /** Default `'silent'`, or `'info'` with a `logger`. */
  logLevel?: LogLevel;
  logger?: Logger;
}

export interface WorkerOptions<M = MessageDefs, D extends Driver = Driver> extends CommonOptions<
  M,
  D
> {
  /** A path relative to the host's working directory, or a `file:` URL. */
  script: string | URL;
  module?: never;
}

/** In place of `script`: a file or a package whose exported functions are the handlers. */
export type ModuleOptions<Options> = Omit<Options, 'script' | 'module'> & {
  module: string | URL;
  script?: never;
};

export interface CommonOptions<M, D extends Driver> extends SharedOptions<M, D> {
  /** What the worker may call through `getHost()`: an object of functions, or a function that makes one. */
  expose?: object | ((about: { key?: string }) => object);
  args?: readonly string[];
  /** Merged over the host's environment; `undefined` removes a variable. A function gives each worker its own. */
  env?: Env<{ workerIndex?: number; key?: string }>;
  cwd?: string | URL;
  /** The Node binary of a process: a path, a `file:` URL or a name in the PATH. Default: the host's. */
  execPath?: string | URL;
  /** Default: the host's, less those that make no sense for a worker. */
  execArgv?: readonly string[];
  /** From 0 to 19: how far below the host's priority a worker process runs. Default 0. */
  nice?: number;
  /** All descendants, detached ones too, count towards the memory limits and end with the worker. */
  includeSubprocesses?: boolean;
  /** Read in the worker with `getWorkerData()`. */
  workerData?: unknown;
  /** Shown in errors, events and snapshots. Default: the script's base name. */
  name?: string;
  /** Default `'inherit'`. */
  stdio?: 'inherit' | 'pipe' | 'ignore';
  /** Milliseconds per attempt, from the handler's start. Default 300,000; start-up 10,000. */
  timeout?: number | TimeoutConfig<M>;
  /** Default 256 MiB. */
  maxMessageBytes?: number;
  /** What a crash does to a call. Default `{ strategy: 'reject' }`. */
  unexpectedShutdown?: UnexpectedShutdownConfig<M>;
  /** Under `reject`, resend a call whose handler had not started. Default false. */
  resendUnstarted?: boolean;
  /** After a crash, how long the retries may have a worker to themselves. Default 1,000. */
  isolateRetriesMs?: number;
  /** A stream whose consumer takes no item for this long times out. Default off. */
  consumerTimeoutMs?: number;
  /** `false`: the first crash fails the worker. */
  restart?: RestartOptions | boolean;
  /** Started spare processes that take over at once. Default 0. */
  standby?: number;
  /** `false`: a process has ended before its successor starts, and calls wait meanwhile. Default true. */
  overlap?: boolean;
  /** How long a close may take, with its drain. Default: 10,000 from the last call that settled. */
  shutdownTimeoutMs?: number;
  /** How long a timed-out or aborted handler has to end. Default 5,000. */
  cancelGraceMs?: number;
  /** An event loop silent this long is killed as a crash. Default off. */
  unresponsiveAfterMs?: number;
  /** `false`: workers do not report where they hang, exit or fault. Default true. */
  captureStacks?: boolean;
  /** Resident memory above this, in MiB, is a crash. Default off. */
  maxMemoryMb?: number;
  /** `false`: nothing keeps Linux from killing the host when a worker uses up the memory. Default true. */
  protectHost?: boolean;
  /** Replace the process gracefully after this many messages or above this much memory. */
  recycleAfter?: { messages?: number; memoryMb?: number };
  /** Calls that one worker holds at once. Default unlimited; in a pool 1. */
  maxInFlight?: number;
  /** Calls that may wait in the host. Default 100,000. */
  maxQueue?: number;
  /** For `driver: 'thread'` only. */
  resourceLimits?: ResourceLimits;
}

export interface PoolOptions<M = MessageDefs> extends WorkerOptions<M> {
  /** Merged over the host's environment. A function gives each worker its own, and rules out `standby`. */
  env?: Env<{ workerIndex: number; key?: undefined }>;
  /** Default: the number of CPUs available to this process. */
  size?: number | { min?: number; max?: number };
  /** A worker above `size.min` ends after this long without a call. Default 30,000. */
  idleTimeoutMs?: number;
  /** Fail the pool as soon as one worker has failed. Default false. */
  failFast?: boolean;
}

export interface RuntimeOptions<M = MessageDefs> extends WorkerOptions<M> {
  /** The arguments for a key's process, after `args`. The key itself is not passed on. */
  argsForKey?: (key: string) => readonly string[];
  /** Merged over the host's environment. A function gives each key its own. */
  env?: Env<{ key: string; workerIndex?: undefined }>;
  /** Keys that may run at once. Default unlimited. */
  maxWorkers?: number;
  /** What a key's worker may call through `getHost()`. A function makes one object for each key. */
  expose?: object | ((about: { key: string }) => object);
  /** A key is evicted after this long without a call. Default off. */
  idleTimeoutMs?: number;
}

/** Any iterable but text or bytes, which would be taken apart. */
export type Chunks<Chunk> =
  AsyncIterable<Chunk> | (Iterable<Chunk> & object & { BYTES_PER_ELEMENT?: never });

export interface SendOptions<Progress = unknown, Chunk = unknown> {
  /** Milliseconds per attempt, for this call. */
  timeout?: number;
  /** Any value. It stays in the host and names the call in crash records. */
  tag?: unknown;
  /** Any value, for middleware and `context.meta`. */
  meta?: unknown;
  /** For `context.input`. Only a function lets the call be retried once a chunk was read. */
  input?: Chunks<Chunk> | (() => Chunks<Chunk> | PromiseLike<Chunks<Chunk>>);
  signal?: AbortSignal;
  /** Higher leaves the host's queue first. Default 0. */
  priority?: number;
  onProgress?: (value: Progress) => void;
}

export interface PoolSendOptions<Progress = unknown, Chunk = unknown> extends SendOptions<
  Progress,
  Chunk
> {
  /** Calls with the same key go to the same worker. */
  affinity?: string | number;
}

export interface StreamOptions<Progress = unknown, Chunk = unknown> extends SendOptions<
  Progress,
  Chunk
> {
  /** The stream times out if its consumer takes no item for this long. */
  consumerTimeoutMs?: number;
}

export interface PoolStreamOptions<Progress = unknown, Chunk = unknown>
  extends StreamOptions<Progress, Chunk>, PoolSendOptions<Progress, Chunk> {}

export interface AcquireOptions {
  /** Ends the wait for a worker. It does nothing to a lease that has one. */
  signal?: AbortSignal;
  /** Higher leaves the host's queue first. Default 0. */
  priority?: number;
}

export interface MapOptions<Settled extends boolean = false> {
  /** `true`: go on past failed calls, and yield each outcome with its item. Default false. */
  settled?: Settled;
  /** `false`: results come as they are ready. Default true. */
  ordered?: boolean;
  /** Items that may be taken before their results are consumed. Default: four for each call that can run. */
  concurrency?: number;
}

export interface WorkerServerOptions<M = MessageDefs> extends SharedOptions<M> {
  /** Around each handler. The first of a list is the outermost. */
  wrap?: Wrap | readonly Wrap[];
  /** Run once, in order, when the worker ends by anything it can catch. */
  onShutdown?: ShutdownHook | readonly ShutdownHook[];
}

export interface CloseOnSignalsOptions {
  /** For draining and the hooks together. Default 30,000. */
  timeoutMs?: number;
  /** These run first, while every handle still works. Stop your server here. */
  beforeClose?: ShutdownHook | readonly ShutdownHook[];
  /** These run last, when every worker has ended. */
  onShutdown?: ShutdownHook | readonly ShutdownHook[];
}
