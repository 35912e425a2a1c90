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
  Given,
  InputOf,
  ItemOf,
  MessageDefs,
  PayloadOf,
  ResultOf,
  StreamType,
} from './messages';
import type {
  AcquireOptions,
  Chunks,
  Driver,
  MapOptions,
  PoolSendOptions,
  PoolStreamOptions,
  SendOptions,
  StreamOptions,
} from './options';
import type { ProxyOf } from './proxy';

// `Chunk`, `Item` and `Messages` below are never given. As type parameters, they let a handle stand in
// for one with a wider contract.

export type ProgressOf<M, Type extends keyof M> = FieldOf<M[Type], 'progress', unknown>;

/** What `Promise.allSettled` gives for a call, and the item that the call was for. */
export type SettledItem<Item, Result> = PromiseSettledResult<Result> & { item: Item };

/** What `map` yields. */
export type Mapped<Item, Result, Settled> = Settled extends true
  ? SettledItem<Item, Result>
  : Result;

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
  close(options?: { drain?: boolean | undefined }): Promise<void>;
}

/** What sends calls to one worker at a time. */
export interface WorkerCalls<out M> {
  /** Never throws; it rejects. */
  send<Type extends CallType<M>, Chunk extends InputOf<M, Type> = InputOf<M, Type>>(
    type: Type,
    payload: PayloadOf<M, Type>,
    options?: SendOptions<ProgressOf<M, Type>, Given<Chunk>>,
  ): Promise<ResultOf<M, Type>>;
  send<Type extends CallType<M> & BareType<M>>(type: Type): Promise<ResultOf<M, Type>>;
  /** Iterates an async-generator handler. Leaving the loop ends the handler. */
  stream<Type extends StreamType<M>, Chunk extends InputOf<M, Type> = InputOf<M, Type>>(
    type: Type,
    payload: PayloadOf<M, Type>,
    options?: StreamOptions<ProgressOf<M, Type>, Given<Chunk>>,
  ): AsyncIterableIterator<ItemOf<M, Type>>;
  stream<Type extends StreamType<M> & BareType<M>>(
    type: Type,
  ): AsyncIterableIterator<ItemOf<M, Type>>;
  /** A function for each message type. */
  proxy<Messages = M>(options?: StreamOptions): ProxyOf<Given<Messages>>;
}

/** A place on one worker. Its calls all go to that process, and are never retried or resent. */
export interface WorkerLease<out M = MessageDefs> extends WorkerCalls<M> {
  /** Undefined for a thread. */
  readonly pid: number | undefined;
  /** Aborts when the lease ends. Its `reason` says why. */
  readonly signal: AbortSignal;
  /** Gives the place back, once the calls that were sent have ended. Later calls reject. */
  release(): void;
  [Symbol.asyncDispose](): Promise<void>;
}

export interface WorkerClient<out M = MessageDefs, _Driver extends Driver = Driver>
  extends Supervised, WorkerCalls<M> {
  /** Waits for a place on the worker, and keeps it until the lease is released. */
  acquire(options?: AcquireOptions): Promise<WorkerLease<M>>;
  /** The result of a call for each item. Items are taken only as fast as results are consumed. */
  map<
    Type extends CallType<M>,
    Item extends PayloadOf<M, Type> = PayloadOf<M, Type>,
    Chunk extends InputOf<M, Type> = InputOf<M, Type>,
    Settled extends boolean = false,
  >(
    type: Type,
    items: Chunks<Given<Item>>,
    options?: MapOptions<Settled> & SendOptions<ProgressOf<M, Type>, Given<Chunk>>,
  ): AsyncIterableIterator<Mapped<Given<Item>, ResultOf<M, Type>, Given<Settled>>>;
  /** Clears the crash count and starts a fresh process, which later calls wait for. It revives a failed worker. */
  restart(): Promise<void>;
}

export interface WorkerPool<out M = MessageDefs> extends Supervised {
  /** Never throws; it rejects. */
  send<Type extends CallType<M>, Chunk extends InputOf<M, Type> = InputOf<M, Type>>(
    type: Type,
    payload: PayloadOf<M, Type>,
    options?: PoolSendOptions<ProgressOf<M, Type>, Given<Chunk>>,
  ): Promise<ResultOf<M, Type>>;
  send<Type extends CallType<M> & BareType<M>>(type: Type): Promise<ResultOf<M, Type>>;
  stream<Type extends StreamType<M>, Chunk extends InputOf<M, Type> = InputOf<M, Type>>(
    type: Type,
    payload: PayloadOf<M, Type>,
    options?: PoolStreamOptions<ProgressOf<M, Type>, Given<Chunk>>,
  ): AsyncIterableIterator<ItemOf<M, Type>>;
  stream<Type extends StreamType<M> & BareType<M>>(
    type: Type,
  ): AsyncIterableIterator<ItemOf<M, Type>>;
  /** A function for each message type. */
  proxy<Messages = M>(options?: PoolStreamOptions): ProxyOf<Given<Messages>>;
  /** The result of a call for each item. Items are taken only as fast as results are consumed. */
  map<
    Type extends CallType<M>,
    Item extends PayloadOf<M, Type> = PayloadOf<M, Type>,
    Chunk extends InputOf<M, Type> = InputOf<M, Type>,
    Settled extends boolean = false,
  >(
    type: Type,
    items: Chunks<Given<Item>>,
    options?: MapOptions<Settled> & PoolSendOptions<ProgressOf<M, Type>, Given<Chunk>>,
  ): AsyncIterableIterator<Mapped<Given<Item>, ResultOf<M, Type>, Given<Settled>>>;
  /** Waits for a place on a worker, and keeps it until the lease is released. */
  acquire(
    options?: AcquireOptions & { affinity?: string | number | undefined },
  ): Promise<WorkerLease<M>>;
  /** Sends to every running worker, and resolves to their results in worker order. */
  broadcast<Type extends CallType<M>, Chunk extends InputOf<M, Type> = InputOf<M, Type>>(
    type: Type,
    payload: PayloadOf<M, Type>,
    options?: SendOptions<ProgressOf<M, Type>, Given<Chunk>>,
  ): Promise<ResultOf<M, Type>[]>;
  broadcast<Type extends CallType<M> & BareType<M>>(type: Type): Promise<ResultOf<M, Type>[]>;
  /** Clears the crash count and starts fresh processes: all, or the one with this index. */
  restart(workerIndex?: number): Promise<void>;
}

export interface WorkerRuntime<out M = MessageDefs> extends Handle, EventEmitter<RuntimeEvents> {
  /** Starts the key's worker if need be. Never throws; it rejects. */
  send<Type extends CallType<M>, Chunk extends InputOf<M, Type> = InputOf<M, Type>>(
    key: string,
    type: Type,
    payload: PayloadOf<M, Type>,
    options?: SendOptions<ProgressOf<M, Type>, Given<Chunk>>,
  ): Promise<ResultOf<M, Type>>;
  send<Type extends CallType<M> & BareType<M>>(key: string, type: Type): Promise<ResultOf<M, Type>>;
  stream<Type extends StreamType<M>, Chunk extends InputOf<M, Type> = InputOf<M, Type>>(
    key: string,
    type: Type,
    payload: PayloadOf<M, Type>,
    options?: StreamOptions<ProgressOf<M, Type>, Given<Chunk>>,
  ): AsyncIterableIterator<ItemOf<M, Type>>;
  stream<Type extends StreamType<M> & BareType<M>>(
    key: string,
    type: Type,
  ): AsyncIterableIterator<ItemOf<M, Type>>;
  /** A function for each message type. */
  proxy<Messages = M>(key: string, options?: StreamOptions): ProxyOf<Given<Messages>>;
  /** The result of a call for each item. Items are taken only as fast as results are consumed. */
  map<
    Type extends CallType<M>,
    Item extends PayloadOf<M, Type> = PayloadOf<M, Type>,
    Chunk extends InputOf<M, Type> = InputOf<M, Type>,
    Settled extends boolean = false,
  >(
    key: string,
    type: Type,
    items: Chunks<Given<Item>>,
    options?: MapOptions<Settled> & SendOptions<ProgressOf<M, Type>, Given<Chunk>>,
  ): AsyncIterableIterator<Mapped<Given<Item>, ResultOf<M, Type>, Given<Settled>>>;
  /** Waits for a place on the key's worker, and keeps it until the lease is released. */
  acquire(key: string, options?: AcquireOptions): Promise<WorkerLease<M>>;
  /** Resolves when the key's worker is ready. It revives a failed key. */
  start(key: string): Promise<void>;
  /** Closes the key's worker, rejecting its pending calls. The next call starts a new one. */
  evict(key: string): Promise<void>;
  /** Reloads the key's worker, if it has one. No call fails. */
  drain(key: string): Promise<void>;
  /** Closes every worker for good. */
  shutdown(options?: { drain?: boolean | undefined }): Promise<void>;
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
