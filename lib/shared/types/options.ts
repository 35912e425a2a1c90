// An option that is undefined counts as left out. Each says so, for `exactOptionalPropertyTypes`.

import type { ResourceLimits } from 'node:worker_threads';

import type { Logger, LogLevel } from '../util/logging';
import type { Serializer } from '../util/serializer';
import type { ShutdownHook } from './events';
import type { MessageDefs, MiddlewareFor, Wrap } from './messages';

/** `attempts` counts the first try too, and is 2 if left out. Retry only idempotent work. */
export type ShutdownStrategy =
  | { strategy: 'reject'; attempts?: undefined }
  | { strategy: 'retry'; attempts?: number | undefined };

/** Optional keys by message type. A type named like `toString` must also admit the inherited member. */
export type PerType<Types extends PropertyKey, Value> = {
  [Type in Types]?: Type extends keyof typeof Object.prototype
    ? Value | (typeof Object.prototype)[Type] | undefined
    : Value | undefined;
};

/** A default strategy plus overrides by message type. Types named `strategy` or `attempts` can have none. */
export type UnexpectedShutdownConfig<M = MessageDefs> = string extends keyof M
  ? {
      strategy?: ShutdownStrategy['strategy'] | undefined;
      attempts?: number | undefined;
      [type: string]: ShutdownStrategy | ShutdownStrategy['strategy'] | number | undefined;
    }
  : (ShutdownStrategy | { strategy?: undefined; attempts?: undefined }) &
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
  maxCrashes?: number | undefined;
  /** Default 60,000. */
  windowMs?: number | undefined;
  /** A completed message clears the crash count. Default true. */
  resetOnSuccess?: boolean | undefined;
  /** The wait before a second restart in a row; it doubles from there. Default 100. */
  delayMs?: number | undefined;
  /** Default 2,000, or `delayMs` if that is larger. */
  maxDelayMs?: number | undefined;
}

/** Options of both the host and the worker. */
export interface SharedOptions<M = MessageDefs, D extends Driver = Driver> {
  /** `'process'` (default) or `'thread'`. The host's choice counts. */
  driver?: D | undefined;
  middleware?: MiddlewareFor<M> | readonly MiddlewareFor<M>[] | undefined;
  serializer?: Serializer | undefined;
  /** Default `'silent'`, or `'info'` with a `logger`. */
  logLevel?: LogLevel | undefined;
  logger?: Logger | undefined;
}

export interface WorkerOptions<M = MessageDefs, D extends Driver = Driver> extends CommonOptions<
  M,
  D
> {
  /** A path relative to the host's working directory, or a `file:` URL. */
  script: string | URL;
  module?: undefined;
}

/** In place of `script`: a file or a package whose exported functions are the handlers. */
export type ModuleOptions<Options> = Omit<Options, 'script' | 'module'> & {
  module: string | URL;
  script?: undefined;
};

export interface CommonOptions<M, D extends Driver> extends SharedOptions<M, D> {
  /** What the worker may call through `getHost()`: an object of functions, or a function that makes one. */
  expose?: object | ((about: { key?: string }) => object) | undefined;
  args?: readonly string[] | undefined;
  /** Merged over the host's environment; `undefined` removes a variable. A function gives each worker its own. */
  env?: Env<{ workerIndex?: number | undefined; key?: string | undefined }> | undefined;
  cwd?: string | URL | undefined;
  /** The Node binary of a process: a path, a `file:` URL or a name in the PATH. Default: the host's. */
  execPath?: string | URL | undefined;
  /** Default: the host's, less those that make no sense for a worker. */
  execArgv?: readonly string[] | undefined;
  /** From 0 to 19: how far below the host's priority a worker process runs. Default 0. */
  nice?: number | undefined;
  /** All descendants, detached ones too, count towards the memory limits and end with the worker. */
  includeSubprocesses?: boolean | undefined;
  /** Read in the worker with `getWorkerData()`. */
  workerData?: unknown;
  /** Shown in errors, events and snapshots. Default: the script's base name. */
  name?: string | undefined;
  /** Default `'inherit'`. */
  stdio?: 'inherit' | 'pipe' | 'ignore' | undefined;
  /** Milliseconds per attempt, from the handler's start. Default 300,000; start-up 10,000. */
  timeout?: number | TimeoutConfig<M> | undefined;
  /** Default 256 MiB. */
  maxMessageBytes?: number | undefined;
  /** What a crash does to a call. Default `{ strategy: 'reject' }`. */
  unexpectedShutdown?: UnexpectedShutdownConfig<M> | undefined;
  /** Under `reject`, resend a call whose handler had not started. Default false. */
  resendUnstarted?: boolean | undefined;
  /** After a crash, how long the retries may have a worker to themselves. Default 1,000. */
  isolateRetriesMs?: number | undefined;
  /** A stream whose consumer takes no item for this long times out. Default off. */
  consumerTimeoutMs?: number | undefined;
  /** `false`: the first crash fails the worker. */
  restart?: RestartOptions | boolean | undefined;
  /** Started spare processes that take over at once. Default 0. */
  standby?: number | undefined;
  /** `false`: a process has ended before its successor starts, and calls wait meanwhile. Default true. */
  overlap?: boolean | undefined;
  /** How long a close may take, with its drain. Default: 10,000 from the last call that settled. */
  shutdownTimeoutMs?: number | undefined;
  /** How long a timed-out or aborted handler has to end. Default 5,000. */
  cancelGraceMs?: number | undefined;
  /** An event loop silent this long is killed as a crash. Default off. */
  unresponsiveAfterMs?: number | undefined;
  /** `false`: workers do not report where they hang, exit or fault. Default true. */
  captureStacks?: boolean | undefined;
  /** Resident memory above this, in MiB, is a crash. Default off. */
  maxMemoryMb?: number | undefined;
  /** `false`: nothing keeps Linux from killing the host when a worker uses up the memory. Default true. */
  protectHost?: boolean | undefined;
  /** Replace the process gracefully after this many messages or above this much memory. */
  recycleAfter?: { messages?: number | undefined; memoryMb?: number | undefined } | undefined;
  /** Calls that one worker holds at once. Default unlimited; in a pool 1. */
  maxInFlight?: number | undefined;
  /** Calls that may wait in the host. Default 100,000. */
  maxQueue?: number | undefined;
  /** For `driver: 'thread'` only. */
  resourceLimits?: ResourceLimits | undefined;
}

export interface PoolOptions<M = MessageDefs> extends WorkerOptions<M> {
  /** Merged over the host's environment. A function gives each worker its own, and rules out `standby`. */
  env?: Env<{ workerIndex: number; key?: undefined }> | undefined;
  /** Default: the number of CPUs available to this process. */
  size?: number | { min?: number | undefined; max?: number | undefined } | undefined;
  /** A worker above `size.min` ends after this long without a call. Default 30,000. */
  idleTimeoutMs?: number | undefined;
  /** Fail the pool as soon as one worker has failed. Default false. */
  failFast?: boolean | undefined;
}

export interface RuntimeOptions<M = MessageDefs> extends WorkerOptions<M> {
  /** The arguments for a key's process, after `args`. The key itself is not passed on. */
  argsForKey?: ((key: string) => readonly string[]) | undefined;
  /** Merged over the host's environment. A function gives each key its own. */
  env?: Env<{ key: string; workerIndex?: undefined }> | undefined;
  /** Keys that may run at once. Default unlimited. */
  maxWorkers?: number | undefined;
  /** What a key's worker may call through `getHost()`. A function makes one object for each key. */
  expose?: object | ((about: { key: string }) => object) | undefined;
  /** A key is evicted after this long without a call. Default off. */
  idleTimeoutMs?: number | undefined;
}

/** Any iterable but text or bytes, which would be taken apart. Arrays are named so that a wrong item gets a short error. */
export type Chunks<Chunk> =
  | readonly Chunk[]
  | AsyncIterable<Chunk>
  | (Iterable<Chunk> & object & { BYTES_PER_ELEMENT?: never });

export interface SendOptions<Progress = unknown, Chunk = unknown> {
  /** Milliseconds per attempt, for this call. */
  timeout?: number | undefined;
  /** Any value. It stays in the host and names the call in crash records. */
  tag?: unknown;
  /** Any value, for middleware and `context.meta`. */
  meta?: unknown;
  /** For `context.input`. Only a function lets the call be retried once a chunk was read. */
  input?: Chunks<Chunk> | (() => Chunks<Chunk> | PromiseLike<Chunks<Chunk>>) | undefined;
  signal?: AbortSignal | undefined;
  /** Higher leaves the host's queue first. Default 0. */
  priority?: number | undefined;
  onProgress?: ((value: Progress) => void) | undefined;
}

export interface PoolSendOptions<Progress = unknown, Chunk = unknown> extends SendOptions<
  Progress,
  Chunk
> {
  /** Calls with the same key go to the same worker. */
  affinity?: string | number | undefined;
}

export interface StreamOptions<Progress = unknown, Chunk = unknown> extends SendOptions<
  Progress,
  Chunk
> {
  /** The stream times out if its consumer takes no item for this long. */
  consumerTimeoutMs?: number | undefined;
}

export interface PoolStreamOptions<Progress = unknown, Chunk = unknown>
  extends StreamOptions<Progress, Chunk>, PoolSendOptions<Progress, Chunk> {}

export interface AcquireOptions {
  /** Ends the wait for a worker. It does nothing to a lease that has one. */
  signal?: AbortSignal | undefined;
  /** Higher leaves the host's queue first. Default 0. */
  priority?: number | undefined;
}

export interface MapOptions<Settled extends boolean = false> {
  /** `true`: go on past failed calls, and yield each outcome with its item. Default false. */
  settled?: Settled | undefined;
  /** `false`: results come as they are ready. Default true. */
  ordered?: boolean | undefined;
  /** Items that may be taken before their results are consumed. Default: four for each call that can run. */
  concurrency?: number | undefined;
}

export interface WorkerServerOptions<M = MessageDefs> extends SharedOptions<M> {
  /** Around each handler. The first of a list is the outermost. */
  wrap?: Wrap | readonly Wrap[] | undefined;
  /** Run once, in order, when the worker ends by anything it can catch. */
  onShutdown?: ShutdownHook | readonly ShutdownHook[] | undefined;
}

export interface CloseOnSignalsOptions {
  /** For draining and the hooks together. Default 30,000. */
  timeoutMs?: number | undefined;
  /** These run first, while every handle still works. Stop your server here. */
  beforeClose?: ShutdownHook | readonly ShutdownHook[] | undefined;
  /** These run last, when every worker has ended. */
  onShutdown?: ShutdownHook | readonly ShutdownHook[] | undefined;
}
