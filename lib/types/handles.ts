import type { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';

import type {
  RuntimeEvents,
  RuntimeSnapshot,
  StackSample,
  WorkerEvents,
  WorkerSnapshot,
  WorkerState,
} from './events';
import type {
  BareType,
  CallType,
  FieldOf,
  ItemOf,
  MessageDefs,
  PayloadOf,
  ResultOf,
  StreamType,
} from './messages';
import type {
  Driver,
  PoolSendOptions,
  PoolStreamOptions,
  SendOptions,
  StreamOptions,
} from './options';

export type ProgressOf<M, Type extends keyof M> = FieldOf<M[Type], 'progress', unknown>;

/** What workers, pools and runtimes all have. */
export interface Handle {
  readonly name: string;
  /** With `stdio: 'pipe'`: one stream across restarts. */
  readonly stdout: Readable | null;
  readonly stderr: Readable | null;
  /** Keep the host alive even while idle. */
  ref(): this;
  /** Let the host exit even while calls are pending. */
  unref(): this;
  /** Finishes accepted calls, then closes. */
  [Symbol.asyncDispose](): Promise<void>;
}

/** What a worker and a pool have in common. */
export interface Supervised extends Handle, EventEmitter<WorkerEvents> {
  /** Undefined for a thread, and while there is no process. In a pool, the first worker's. */
  readonly pid: number | undefined;
  readonly state: WorkerState;
  /** Neither closed nor failed. */
  readonly isActive: boolean;
  /** A process is serving right now. */
  readonly isConnected: boolean;
  /** The last 8 KiB of stderr, across restarts. */
  readonly stderrTail: string;
  /** The queue has been full, or 64 MiB of payloads have waited in the host. Wait for `drain`. */
  readonly needsDrain: boolean;
  /** Starts fresh code, then lets the old process finish its calls. No call fails. */
  reload(): Promise<void>;
  snapshot(): WorkerSnapshot;
  /** Where each serving worker is now. It disturbs no call. */
  stacks(): Promise<StackSample[]>;
  /** Rejects pending calls, or with `drain` finishes them. Resolves when every process is gone. */
  close(options?: { drain?: boolean }): Promise<void>;
}

export interface WorkerClient<
  out M = MessageDefs,
  _Driver extends Driver = Driver,
> extends Supervised {
  /** Never throws; it rejects. */
  send<Type extends CallType<M>>(
    type: Type,
    payload: PayloadOf<M, Type>,
    options?: SendOptions<ProgressOf<M, Type>>,
  ): Promise<ResultOf<M, Type>>;
  send<Type extends CallType<M> & BareType<M>>(type: Type): Promise<ResultOf<M, Type>>;
  /** Iterates an async-generator handler. Leaving the loop ends the handler. */
  stream<Type extends StreamType<M>>(
    type: Type,
    payload: PayloadOf<M, Type>,
    options?: StreamOptions<ProgressOf<M, Type>>,
  ): AsyncIterableIterator<ItemOf<M, Type>>;
  stream<Type extends StreamType<M> & BareType<M>>(
    type: Type,
  ): AsyncIterableIterator<ItemOf<M, Type>>;
  /** Clears the crash count and starts a fresh process. It revives a failed worker. */
  restart(): Promise<void>;
}

export interface WorkerPool<out M = MessageDefs> extends Supervised {
  /** Never throws; it rejects. */
  send<Type extends CallType<M>>(
    type: Type,
    payload: PayloadOf<M, Type>,
    options?: PoolSendOptions<ProgressOf<M, Type>>,
  ): Promise<ResultOf<M, Type>>;
  send<Type extends CallType<M> & BareType<M>>(type: Type): Promise<ResultOf<M, Type>>;
  stream<Type extends StreamType<M>>(
    type: Type,
    payload: PayloadOf<M, Type>,
    options?: PoolStreamOptions<ProgressOf<M, Type>>,
  ): AsyncIterableIterator<ItemOf<M, Type>>;
  stream<Type extends StreamType<M> & BareType<M>>(
    type: Type,
  ): AsyncIterableIterator<ItemOf<M, Type>>;
  /** Sends to every running worker, and resolves to their results in worker order. */
  broadcast<Type extends CallType<M>>(
    type: Type,
    payload: PayloadOf<M, Type>,
    options?: SendOptions<ProgressOf<M, Type>>,
  ): Promise<ResultOf<M, Type>[]>;
  broadcast<Type extends CallType<M> & BareType<M>>(type: Type): Promise<ResultOf<M, Type>[]>;
  /** Clears the crash count and starts fresh processes: all, or the one with this index. */
  restart(workerIndex?: number): Promise<void>;
}

export interface WorkerRuntime<out M = MessageDefs> extends Handle, EventEmitter<RuntimeEvents> {
  /** Starts the key's worker if need be. Never throws; it rejects. */
  send<Type extends CallType<M>>(
    key: string,
    type: Type,
    payload: PayloadOf<M, Type>,
    options?: SendOptions<ProgressOf<M, Type>>,
  ): Promise<ResultOf<M, Type>>;
  send<Type extends CallType<M> & BareType<M>>(key: string, type: Type): Promise<ResultOf<M, Type>>;
  stream<Type extends StreamType<M>>(
    key: string,
    type: Type,
    payload: PayloadOf<M, Type>,
    options?: StreamOptions<ProgressOf<M, Type>>,
  ): AsyncIterableIterator<ItemOf<M, Type>>;
  stream<Type extends StreamType<M> & BareType<M>>(
    key: string,
    type: Type,
  ): AsyncIterableIterator<ItemOf<M, Type>>;
  /** Resolves when the key's worker is ready. It revives a failed key. */
  start(key: string): Promise<void>;
  /** Closes the key's worker, rejecting its pending calls. The next call starts a new one. */
  evict(key: string): Promise<void>;
  /** Reloads the key's worker, if it has one. No call fails. */
  drain(key: string): Promise<void>;
  /** Closes every worker for good. */
  shutdown(options?: { drain?: boolean }): Promise<void>;
  /** Whether the key has a worker, or is about to. */
  has(key: string): boolean;
  keys(): string[];
  /** Whether a producer should wait for this key's `drain`. */
  needsDrain(key: string): boolean;
  pid(key: string): number | null;
  stderrTail(key: string): string;
  snapshot(): RuntimeSnapshot;
  /** Where the key's worker is now. Empty if it has none. */
  stacks(key: string): Promise<StackSample[]>;
}

export interface WorkerServer {
  readonly isRunning: boolean;
  /** Raises a `message` event in the host. */
  emit(value: unknown): void;
  /** Takes no more calls and runs the shutdown hooks. The process ends after its running calls. */
  stop(): Promise<void>;
}
