// Generated from lib/ by `npm run types`.
/// <reference types="node" />

import { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { ResourceLimits } from 'node:worker_threads';

export type Diagnosis = "exit" | "signal" | "uncaught-exception" | "out-of-memory" | "disconnected" | "protocol" | "memory-limit" | "unresponsive";
type ExitCause = "crash" | "close" | "reload" | "recycle" | "retire" | "idle" | "stuck";
/** How a worker ended. `error` and `close` mean that its channel broke while it lived on. */
export type ShutdownReason = {
	type: "exit";
	code: number | null;
	signal: NodeJS.Signals | null;
} | {
	type: "error";
	error: Error;
} | {
	type: "close";
};
export type WorkerState = "starting" | "ready" | "draining" | "crashed" | "failed" | "stopped";
/** A call that a crash caused to be retried or rejected. */
export interface CrashedMessage {
	type: string;
	tag: unknown;
	started: boolean;
	outcome: "retried" | "rejected";
}
export interface CrashRecord {
	/** Milliseconds since 1970. */
	at: number;
	pid: number | undefined;
	workerName: string;
	/** In a pool. */
	workerIndex?: number;
	reason: ShutdownReason;
	diagnosis: Diagnosis;
	stderrTail: string;
	/** Where the worker was, one frame a line. */
	workerStack?: string;
	/** The worker's uncaught error, or a `WorkerStartError` if it never became ready. */
	cause?: unknown;
	action: "restart" | "fail";
	/** Crashes that count towards this worker's limit, this one included. */
	recentCrashes: number;
	messages: CrashedMessage[];
}
export interface ReadyEvent {
	pid: number | undefined;
	workerIndex?: number;
}
export interface ExitEvent extends ReadyEvent {
	code: number | null;
	signal: NodeJS.Signals | null;
	/** The host asked for this end. */
	expected: boolean;
	/** Why it ended. It is `'crash'` whenever the end was not expected. */
	cause: ExitCause;
	/** Where the worker was stuck, if it was asked to end and had to be killed. */
	workerStack?: string;
}
/** Where one worker is. */
export interface StackSample {
	pid: number | undefined;
	/** In a pool. */
	workerIndex?: number;
	/** One frame a line. Undefined if the worker is idle. */
	stack: string | undefined;
}
export interface WorkerEvents {
	/** A process began to serve. */
	ready: [
		event: ReadyEvent
	];
	/** A process ended, for whatever reason. */
	exit: [
		event: ExitEvent
	];
	crash: [
		record: CrashRecord
	];
	/** The crash limit was passed, with this crash. */
	failed: [
		record: CrashRecord
	];
	/** From `server.emit`. */
	message: [
		value: unknown
	];
	/** `needsDrain` was true, and the queue is now empty. */
	drain: [
	];
}
export type RuntimeEvents = {
	[Name in keyof WorkerEvents]: [
		key: string,
		...WorkerEvents[Name]
	];
};
export interface Percentiles {
	p50: number;
	p90: number;
	p99: number;
	max: number;
}
export interface Totals {
	sent: number;
	completed: number;
	/** Calls that rejected, for any reason. */
	failed: number;
	retried: number;
	timedOut: number;
	crashes: number;
	restarts: number;
	/** Processes that were replaced without a crash: reloaded, recycled, retired or stuck. */
	replaced: number;
}
export interface TypeSnapshot {
	totals: Omit<Totals, "crashes" | "restarts" | "replaced">;
	runMs: Percentiles;
}
export interface SlotSnapshot {
	index: number;
	state: WorkerState;
	pid: number | undefined;
	inFlight: number;
	/** Calls that wait for this worker in particular. */
	queued: number;
	recentCrashes: number;
}
export interface WorkerSnapshot {
	name: string;
	state: WorkerState;
	pid: number | undefined;
	inFlight: number;
	queued: number;
	/** Spares that are ready. */
	standby: number;
	/** How messages travel: `'socket'` if any worker has no shared memory. */
	transport: "shm" | "socket";
	totals: Totals;
	/** From `send` to the handler's first start. */
	waitMs: Percentiles;
	/** From the handler's start to its end. */
	runMs: Percentiles;
	/** For the first 100 message types. Any further ones are counted together, as `'(other)'`. */
	byType: Record<string, TypeSnapshot>;
	workers: SlotSnapshot[];
	lastCrash: CrashRecord | undefined;
	/** The latest crashes, oldest first. */
	crashes: CrashRecord[];
}
export interface RuntimeSnapshot {
	name: string;
	inFlight: number;
	queued: number;
	workers: (WorkerSnapshot & {
		key: string;
	})[];
}
export type ShutdownCause = {
	type: "close" | "reload" | "recycle" | "host-exit" | "stop";
} | {
	type: "signal";
	signal: NodeJS.Signals;
} | {
	type: "uncaught-exception" | "unhandled-rejection";
	error: unknown;
};
export type ShutdownHook = (cause: ShutdownCause) => unknown;
/** One message type. A streaming handler has `item` in place of `result`. */
export interface MessageDefinition {
	/** Left out, the message is sent without one. */
	payload?: unknown;
	result?: unknown;
	item?: unknown;
	/** What the handler passes to `context.progress`. */
	progress?: unknown;
	/** What the handler passes to `context.checkpoint`. */
	checkpoint?: unknown;
	/** A chunk of `context.input`. */
	input?: unknown;
	/** The payload is a list of arguments, as for a plain module. */
	spread?: true;
}
export type Contract<M> = {
	[Type in keyof M]: MessageDefinition;
};
type NoUnknownFields<M> = {
	[Type in keyof M]: {
		[Field in Exclude<keyof M[Type], keyof MessageDefinition>]: never;
	};
};
/** The contract between a host and its worker, by message type. */
export type DefineMessages<M extends Contract<M> & NoUnknownFields<M>> = M;
/** The contract when none is given: any type, with unknown values. */
export type MessageDefs = Record<string, MessageDefinition>;
type Given<T> = [
	T
][T extends unknown ? 0 : never];
type FieldOf<Definition, Name extends string, Otherwise> = [
	keyof Definition & Name
] extends [
	never
] ? Otherwise : (Definition & Record<Name, unknown>)[Name];
export type PayloadOf<M, Type extends keyof M> = FieldOf<M[Type], "payload", void>;
export type ResultOf<M, Type extends keyof M> = FieldOf<M[Type], "result", void>;
export type InputOf<M, Type extends keyof M> = FieldOf<M[Type], "input", unknown>;
export type ItemOf<M, Type extends keyof M> = FieldOf<M[Type], "item", never>;
/** The message types for `stream`. */
export type StreamType<M> = {
	[Type in keyof M]: "item" extends keyof M[Type] ? Type : never;
}[keyof M];
/** The message types for `send`. */
export type CallType<M> = {
	[Type in keyof M]: M[Type] extends {
		item: unknown;
	} ? never : Type;
}[keyof M];
type BareType<M> = {
	[Type in keyof M]: (M[Type] extends {
		spread: true;
	} ? [
	] : undefined) extends PayloadOf<M, Type> ? Type : never;
}[keyof M];
export interface HandlerContext<Progress = unknown, Checkpoint = unknown, Chunk = unknown> {
	/** 1 on the first try. */
	readonly attempt: number;
	/** Aborted when the call times out or is aborted, or the worker is closed. */
	readonly signal: AbortSignal;
	/** Calls the sender's `onProgress`, if it has one. */
	progress(this: void, value: Progress): void;
	/** Saves state in the host. When this returns, the state survives a crash. */
	checkpoint(this: void, state: Checkpoint): void;
	/** The last checkpoint of an earlier attempt. */
	readonly resumeFrom: Checkpoint | undefined;
	/** The call's `meta`, as middleware left it. */
	readonly meta?: unknown;
	/** The chunks of the call's `input`. It is missing if the call was sent without one. */
	readonly input: AsyncIterableIterator<Chunk>;
	/** The worker's place in its pool. */
	readonly workerIndex?: number;
	/** Has this process replaced. It starts no further call, and those that are running end as usual. */
	retire(this: void): void;
}
type Items<Item> = AsyncIterable<Item> | Generator<Item>;
export type Handlers<M extends Contract<M> = MessageDefs> = {
	[Type in keyof M]: (payload: PayloadOf<M, Type>, context: HandlerContext<FieldOf<M[Type], "progress", unknown>, FieldOf<M[Type], "checkpoint", unknown>, InputOf<M, Type>>) => M[Type] extends {
		item: infer Item;
	} ? Items<Item> | PromiseLike<Items<Item>> : ResultOf<M, Type> | PromiseLike<ResultOf<M, Type>>;
};
type UntypedHandlers = Record<string, {
	handle(payload: unknown, context: HandlerContext): unknown;
}["handle"]>;
type OutputFields<Returned> = 0 extends 1 & Returned ? {
	result: unknown;
} : [
	Returned
] extends [
	never
] ? {
	result: never;
} : [
	Returned
] extends [
	Items<infer Item>
] ? {
	item: Item;
} : {
	result: Returned;
};
type ContextFields<Context> = [
	Context
] extends [
	HandlerContext<infer Progress, infer Checkpoint, infer Chunk>
] ? {
	progress: Progress;
	checkpoint: Checkpoint;
} & (unknown extends Chunk ? unknown : {
	input: Chunk;
}) : unknown;
/** Infers the contract from an object of handlers. */
export type MessagesOf<H> = {
	[Type in keyof H]: H[Type] extends (...args: infer Args) => infer Returned ? {
		payload: Args extends [
		] ? void : Args[0];
	} & OutputFields<Awaited<Returned>> & ContextFields<Args[1]> : never;
};
/** What middleware and serializers see. `tx` is the same for a call and its reply. */
export interface Message<Type = string, Payload = unknown> {
	type: Type;
	payload: Payload;
	tx: string;
	/** The call's `meta`. Middleware may set it. */
	meta?: unknown;
}
/** Runs around a handler. `next` calls the handler, or the next in a list, and returns what that does. */
export type Wrap = (message: Message, context: HandlerContext, next: () => unknown) => unknown;
/** Every call and reply of a contract. */
export type AnyMessage<M = MessageDefs> = string extends keyof M ? Message : {
	[Type in keyof M & string]: Message<Type, PayloadOf<M, Type>> | Message<`${Type}Result`, M[Type] extends {
		item: infer Item;
	} ? Item : ResultOf<M, Type>> | Message<`${Type}Error`>;
}[keyof M & string];
/** May change the message or return a replacement. */
export type Middleware<M = MessageDefs> = {
	step: (message: AnyMessage<M>, direction: "incoming" | "outgoing") => Message | void | PromiseLike<Message | void>;
}["step"];
type MiddlewareFor<M> = string extends keyof M ? {
	step(...args: Parameters<Middleware>): ReturnType<Middleware>;
}["step"] : Middleware<M>;
export type LogLevel = "debug" | "info" | "warn" | "error" | "silent";
export interface Logger {
	debug(message: string, details?: unknown): void;
	info(message: string, details?: unknown): void;
	warn(message: string, details?: unknown): void;
	error(message: string, details?: unknown): void;
}
/**
 * Replaces structured cloning for payloads, results and stream items. Host and worker must use
 * classes of the same name.
 */
export declare abstract class Serializer {
	/** `data` is the whole message: `{ type, payload, tx }`. */
	abstract serialize(data: unknown): string | Uint8Array;
	/** `input` is a string or bytes, whichever `serialize` gave. */
	abstract deserialize(input: string | Uint8Array): unknown;
}
export declare class JsonSerializer extends Serializer {
	serialize(data: unknown): string;
	deserialize<T = unknown>(input: string | Uint8Array): T;
}
/** `attempts` counts the first try too, and is 2 if left out. Retry only idempotent work. */
export type ShutdownStrategy = {
	strategy: "reject";
	attempts?: undefined;
} | {
	strategy: "retry";
	attempts?: number | undefined;
};
type PerType<Types extends PropertyKey, Value> = {
	[Type in Types]?: Type extends keyof typeof Object.prototype ? Value | (typeof Object.prototype)[Type] | undefined : Value | undefined;
};
/** A default strategy plus overrides by message type. Types named `strategy` or `attempts` can have none. */
export type UnexpectedShutdownConfig<M = MessageDefs> = string extends keyof M ? {
	strategy?: ShutdownStrategy["strategy"] | undefined;
	attempts?: number | undefined;
	[type: string]: ShutdownStrategy | ShutdownStrategy["strategy"] | number | undefined;
} : (ShutdownStrategy | {
	strategy?: undefined;
	attempts?: undefined;
}) & PerType<Exclude<keyof M, "strategy" | "attempts">, ShutdownStrategy>;
/** Milliseconds. `SERVER_CONNECT` is accepted and ignored. */
export type TimeoutConfig<M = MessageDefs> = PerType<keyof M | "WORKER_STARTUP" | "WORKER_MESSAGE" | "SERVER_CONNECT", number>;
export type Driver = "process" | "thread" | {
	readonly driver: "process" | "thread";
};
type Variables = Readonly<Record<string, string | undefined>>;
type Env<About> = Variables | {
	of(about: About): Variables;
}["of"];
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
interface SharedOptions<M = MessageDefs, D extends Driver = Driver> {
	/** `'process'` (default) or `'thread'`. The host's choice counts. */
	driver?: D | undefined;
	middleware?: MiddlewareFor<M> | readonly MiddlewareFor<M>[] | undefined;
	serializer?: Serializer | undefined;
	/** Default `'silent'`, or `'info'` with a `logger`. */
	logLevel?: LogLevel | undefined;
	logger?: Logger | undefined;
}
export interface WorkerOptions<M = MessageDefs, D extends Driver = Driver> extends CommonOptions<M, D> {
	/** A path relative to the host's working directory, or a `file:` URL. */
	script: string | URL;
	module?: undefined;
}
/** In place of `script`: a file or a package whose exported functions are the handlers. */
export type ModuleOptions<Options> = Omit<Options, "script" | "module"> & {
	module: string | URL;
	script?: undefined;
};
interface CommonOptions<M, D extends Driver> extends SharedOptions<M, D> {
	/** What the worker may call through `getHost()`: an object of functions, or a function that makes one. */
	expose?: object | ((about: {
		key?: string;
	}) => object) | undefined;
	args?: readonly string[] | undefined;
	/** Merged over the host's environment; `undefined` removes a variable. A function gives each worker its own. */
	env?: Env<{
		workerIndex?: number | undefined;
		key?: string | undefined;
	}> | undefined;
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
	stdio?: "inherit" | "pipe" | "ignore" | undefined;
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
	recycleAfter?: {
		messages?: number | undefined;
		memoryMb?: number | undefined;
	} | undefined;
	/** Calls that one worker holds at once. Default unlimited; in a pool 1. */
	maxInFlight?: number | undefined;
	/** Calls that may wait in the host. Default 100,000. */
	maxQueue?: number | undefined;
	/** For `driver: 'thread'` only. */
	resourceLimits?: ResourceLimits | undefined;
}
export interface PoolOptions<M = MessageDefs> extends WorkerOptions<M> {
	/** Merged over the host's environment. A function gives each worker its own, and rules out `standby`. */
	env?: Env<{
		workerIndex: number;
		key?: undefined;
	}> | undefined;
	/** Default: the number of CPUs available to this process. */
	size?: number | {
		min?: number | undefined;
		max?: number | undefined;
	} | undefined;
	/** A worker above `size.min` ends after this long without a call. Default 30,000. */
	idleTimeoutMs?: number | undefined;
	/** Fail the pool as soon as one worker has failed. Default false. */
	failFast?: boolean | undefined;
}
export interface RuntimeOptions<M = MessageDefs> extends WorkerOptions<M> {
	/** The arguments for a key's process, after `args`. The key itself is not passed on. */
	argsForKey?: ((key: string) => readonly string[]) | undefined;
	/** Merged over the host's environment. A function gives each key its own. */
	env?: Env<{
		key: string;
		workerIndex?: undefined;
	}> | undefined;
	/** Keys that may run at once. Default unlimited. */
	maxWorkers?: number | undefined;
	/** What a key's worker may call through `getHost()`. A function makes one object for each key. */
	expose?: object | ((about: {
		key: string;
	}) => object) | undefined;
	/** A key is evicted after this long without a call. Default off. */
	idleTimeoutMs?: number | undefined;
}
type Chunks<Chunk> = readonly Chunk[] | AsyncIterable<Chunk> | (Iterable<Chunk> & object & {
	BYTES_PER_ELEMENT?: never;
});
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
export interface PoolSendOptions<Progress = unknown, Chunk = unknown> extends SendOptions<Progress, Chunk> {
	/** Calls with the same key go to the same worker. */
	affinity?: string | number | undefined;
}
export interface StreamOptions<Progress = unknown, Chunk = unknown> extends SendOptions<Progress, Chunk> {
	/** The stream times out if its consumer takes no item for this long. */
	consumerTimeoutMs?: number | undefined;
}
export interface PoolStreamOptions<Progress = unknown, Chunk = unknown> extends StreamOptions<Progress, Chunk>, PoolSendOptions<Progress, Chunk> {
}
interface AcquireOptions {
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
/** Infers the contract from a module's type: `ExportsOf<typeof import('./images.js')>`. */
export type ExportsOf<Module> = FunctionsOf<Resolved<Module>> & (Module extends {
	default: infer Default;
} ? MethodsOf<Resolved<Default>, keyof FunctionsOf<Module>> : unknown);
type Resolved<Value> = Value extends Promise<infer Promised> ? Promised : Value;
type MethodsOf<Default, Taken extends PropertyKey> = unknown extends Default ? unknown : [
	Default
] extends [
	object
] ? Omit<FunctionsOf<Default>, Taken> : unknown;
type FunctionsOf<Module> = {
	[Name in Extract<keyof Module, PropertyKey> as Module[Name] extends AnyFunction ? Name : never]: ExportOf<Module[Name]>;
} & (Module extends AnyFunction ? {
	default: ExportOf<Module>;
} : unknown);
type AnyFunction = (...args: never[]) => unknown;
type ExportOf<Exported> = Exported extends (...args: infer Args) => infer Returned ? {
	payload: Args;
	spread: true;
} & OutputFields<Awaited<Returned>> : never;
type Reserved = "then" | "toJSON" | symbol;
/** What `proxy()` returns. */
export type ProxyOf<M = MessageDefs> = string extends keyof M ? Record<string, (...args: unknown[]) => Promise<unknown> & AsyncIterableIterator<unknown>> : {
	readonly [Type in Exclude<keyof M, Reserved>]: (...args: ArgumentsOf<M, Type>) => M[Type] extends {
		item: unknown;
	} ? AsyncIterableIterator<ItemOf<M, Type>> : Promise<ResultOf<M, Type>>;
};
type ArgumentsOf<M, Type extends keyof M> = M[Type] extends {
	spread: true;
	payload: infer Args extends unknown[];
} ? Args : undefined extends PayloadOf<M, Type> ? [
	payload?: PayloadOf<M, Type>
] : [
	payload: PayloadOf<M, Type>
];
/** What `getHost()` returns. `Exposed` is the type of the option `expose`, in either form. */
export type HostFunctions<Exposed> = Exposed extends (about: never) => infer Made ? AsyncFunctions<Made> : AsyncFunctions<Exposed>;
type AsyncFunctions<Functions> = {
	readonly [Name in Exclude<keyof Functions, Reserved>]: NonNullable<Functions[Name]> extends (...args: infer Args) => infer Returned ? (...args: Args) => Promise<Awaited<Returned>> : never;
};
type ProgressOf<M, Type extends keyof M> = FieldOf<M[Type], "progress", unknown>;
type SettledItem<Item, Result> = PromiseSettledResult<Result> & {
	item: Item;
};
type Mapped<Item, Result, Settled> = Settled extends true ? SettledItem<Item, Result> : Result;
interface Handle {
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
interface Supervised extends Handle, EventEmitter<WorkerEvents> {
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
	close(options?: {
		drain?: boolean | undefined;
	}): Promise<void>;
}
interface WorkerCalls<out M> {
	/** Never throws; it rejects. */
	send<Type extends CallType<M>, Chunk extends InputOf<M, Type> = InputOf<M, Type>>(type: Type, payload: PayloadOf<M, Type>, options?: SendOptions<ProgressOf<M, Type>, Given<Chunk>>): Promise<ResultOf<M, Type>>;
	send<Type extends CallType<M> & BareType<M>>(type: Type): Promise<ResultOf<M, Type>>;
	/** Iterates an async-generator handler. Leaving the loop ends the handler. */
	stream<Type extends StreamType<M>, Chunk extends InputOf<M, Type> = InputOf<M, Type>>(type: Type, payload: PayloadOf<M, Type>, options?: StreamOptions<ProgressOf<M, Type>, Given<Chunk>>): AsyncIterableIterator<ItemOf<M, Type>>;
	stream<Type extends StreamType<M> & BareType<M>>(type: Type): AsyncIterableIterator<ItemOf<M, Type>>;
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
export interface WorkerClient<out M = MessageDefs, _Driver extends Driver = Driver> extends Supervised, WorkerCalls<M> {
	/** Waits for a place on the worker, and keeps it until the lease is released. */
	acquire(options?: AcquireOptions): Promise<WorkerLease<M>>;
	/** The result of a call for each item. Items are taken only as fast as results are consumed. */
	map<Type extends CallType<M>, Item extends PayloadOf<M, Type> = PayloadOf<M, Type>, Chunk extends InputOf<M, Type> = InputOf<M, Type>, Settled extends boolean = false>(type: Type, items: Chunks<Given<Item>>, options?: MapOptions<Settled> & SendOptions<ProgressOf<M, Type>, Given<Chunk>>): AsyncIterableIterator<Mapped<Given<Item>, ResultOf<M, Type>, Given<Settled>>>;
	/** Clears the crash count and starts a fresh process, which later calls wait for. It revives a failed worker. */
	restart(): Promise<void>;
}
export interface WorkerPool<out M = MessageDefs> extends Supervised {
	/** Never throws; it rejects. */
	send<Type extends CallType<M>, Chunk extends InputOf<M, Type> = InputOf<M, Type>>(type: Type, payload: PayloadOf<M, Type>, options?: PoolSendOptions<ProgressOf<M, Type>, Given<Chunk>>): Promise<ResultOf<M, Type>>;
	send<Type extends CallType<M> & BareType<M>>(type: Type): Promise<ResultOf<M, Type>>;
	stream<Type extends StreamType<M>, Chunk extends InputOf<M, Type> = InputOf<M, Type>>(type: Type, payload: PayloadOf<M, Type>, options?: PoolStreamOptions<ProgressOf<M, Type>, Given<Chunk>>): AsyncIterableIterator<ItemOf<M, Type>>;
	stream<Type extends StreamType<M> & BareType<M>>(type: Type): AsyncIterableIterator<ItemOf<M, Type>>;
	/** A function for each message type. */
	proxy<Messages = M>(options?: PoolStreamOptions): ProxyOf<Given<Messages>>;
	/** The result of a call for each item. Items are taken only as fast as results are consumed. */
	map<Type extends CallType<M>, Item extends PayloadOf<M, Type> = PayloadOf<M, Type>, Chunk extends InputOf<M, Type> = InputOf<M, Type>, Settled extends boolean = false>(type: Type, items: Chunks<Given<Item>>, options?: MapOptions<Settled> & PoolSendOptions<ProgressOf<M, Type>, Given<Chunk>>): AsyncIterableIterator<Mapped<Given<Item>, ResultOf<M, Type>, Given<Settled>>>;
	/** Waits for a place on a worker, and keeps it until the lease is released. */
	acquire(options?: AcquireOptions & {
		affinity?: string | number | undefined;
	}): Promise<WorkerLease<M>>;
	/** Sends to every running worker, and resolves to their results in worker order. */
	broadcast<Type extends CallType<M>, Chunk extends InputOf<M, Type> = InputOf<M, Type>>(type: Type, payload: PayloadOf<M, Type>, options?: SendOptions<ProgressOf<M, Type>, Given<Chunk>>): Promise<ResultOf<M, Type>[]>;
	broadcast<Type extends CallType<M> & BareType<M>>(type: Type): Promise<ResultOf<M, Type>[]>;
	/** Clears the crash count and starts fresh processes: all, or the one with this index. */
	restart(workerIndex?: number): Promise<void>;
}
export interface WorkerRuntime<out M = MessageDefs> extends Handle, EventEmitter<RuntimeEvents> {
	/** Starts the key's worker if need be. Never throws; it rejects. */
	send<Type extends CallType<M>, Chunk extends InputOf<M, Type> = InputOf<M, Type>>(key: string, type: Type, payload: PayloadOf<M, Type>, options?: SendOptions<ProgressOf<M, Type>, Given<Chunk>>): Promise<ResultOf<M, Type>>;
	send<Type extends CallType<M> & BareType<M>>(key: string, type: Type): Promise<ResultOf<M, Type>>;
	stream<Type extends StreamType<M>, Chunk extends InputOf<M, Type> = InputOf<M, Type>>(key: string, type: Type, payload: PayloadOf<M, Type>, options?: StreamOptions<ProgressOf<M, Type>, Given<Chunk>>): AsyncIterableIterator<ItemOf<M, Type>>;
	stream<Type extends StreamType<M> & BareType<M>>(key: string, type: Type): AsyncIterableIterator<ItemOf<M, Type>>;
	/** A function for each message type. */
	proxy<Messages = M>(key: string, options?: StreamOptions): ProxyOf<Given<Messages>>;
	/** The result of a call for each item. Items are taken only as fast as results are consumed. */
	map<Type extends CallType<M>, Item extends PayloadOf<M, Type> = PayloadOf<M, Type>, Chunk extends InputOf<M, Type> = InputOf<M, Type>, Settled extends boolean = false>(key: string, type: Type, items: Chunks<Given<Item>>, options?: MapOptions<Settled> & SendOptions<ProgressOf<M, Type>, Given<Chunk>>): AsyncIterableIterator<Mapped<Given<Item>, ResultOf<M, Type>, Given<Settled>>>;
	/** Waits for a place on the key's worker, and keeps it until the lease is released. */
	acquire(key: string, options?: AcquireOptions): Promise<WorkerLease<M>>;
	/** Resolves when the key's worker is ready. It revives a failed key. */
	start(key: string): Promise<void>;
	/** Closes the key's worker, rejecting its pending calls. The next call starts a new one. */
	evict(key: string): Promise<void>;
	/** Reloads the key's worker, if it has one. No call fails. */
	drain(key: string): Promise<void>;
	/** Closes every worker for good. */
	shutdown(options?: {
		drain?: boolean | undefined;
	}): Promise<void>;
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
export type WorkerErrorCode = "ERR_WORKER_CRASHED" | "ERR_WORKER_CRASH_LOOP" | "ERR_WORKER_START" | "ERR_WORKER_TIMEOUT" | "ERR_WORKER_CLOSED" | "ERR_WORKER_LEASE_ENDED" | "ERR_WORKER_MESSAGE" | "ERR_WORKER_QUEUE_FULL" | "ERR_WORKER_INTERNAL";
/** The base of every error that this package raises about a worker or a call. */
export declare class WorkerError extends Error {
	readonly code: WorkerErrorCode;
	readonly cause?: unknown;
	constructor(message: string, code: WorkerErrorCode, details?: object);
}
interface CrashDetails {
	reason: ShutdownReason;
	diagnosis: Diagnosis;
	messageType: string;
	/** Tries made. 0 if the handler never started. */
	attempts: number;
	maxAttempts: number;
	/** False only if the handler certainly never ran. */
	started: boolean;
	stderrTail: string;
	workerStack?: string;
	pid: number | undefined;
	workerName: string;
	/** In a pool. */
	workerIndex?: number;
	/** The worker's uncaught error, or the `WorkerStartError` of its replacement. */
	cause?: unknown;
}
/** The worker died, and the call was not retried or ran out of attempts. */
export declare class WorkerCrashedError extends WorkerError {
	readonly code: "ERR_WORKER_CRASHED" | "ERR_WORKER_CRASH_LOOP";
	readonly reason: ShutdownReason;
	readonly diagnosis: Diagnosis;
	readonly messageType: string;
	/** Tries made. 0 if the handler never started. */
	readonly attempts: number;
	/** The same number as `attempts`. */
	readonly attempt: number;
	readonly maxAttempts: number;
	/** False only if the handler certainly never ran. */
	readonly started: boolean;
	readonly stderrTail: string;
	/** Where the worker was, one frame a line. */
	readonly workerStack?: string;
	readonly pid: number | undefined;
	readonly workerName: string;
	/** In a pool. */
	readonly workerIndex?: number;
	constructor(message: string, details: CrashDetails, code?: WorkerCrashedError["code"]);
}
/** The script could not be started. The message names the cause. */
export declare class WorkerStartError extends WorkerError {
	readonly code: "ERR_WORKER_START";
	readonly stderrTail: string;
	readonly workerName: string;
	/** How the process ended, if there was one. */
	readonly reason?: ShutdownReason;
	/** Where the worker was, one frame a line. */
	readonly workerStack?: string;
	constructor(message: string, details: {
		stderrTail: string;
		workerName: string;
		reason?: ShutdownReason;
		workerStack?: string;
		cause?: unknown;
	});
}
interface TimeoutDetails {
	messageType: string;
	timeoutMs: number;
	pid?: number;
	workerName?: string;
	workerIndex?: number;
	workerStack?: string;
}
export declare class WorkerTimeoutError extends WorkerError {
	readonly code: "ERR_WORKER_TIMEOUT";
	readonly messageType: string;
	readonly timeoutMs: number;
	/** Of the process that had the call, if one did. */
	readonly pid?: number;
	readonly workerName?: string;
	/** In a pool. */
	readonly workerIndex?: number;
	/** Where the worker was, if it was busy or its event loop was blocked. */
	readonly workerStack?: string;
	constructor(message: string, { pid, workerName, workerIndex, ...details }: TimeoutDetails);
}
export declare class WorkerClosedError extends WorkerError {
	readonly code: "ERR_WORKER_CLOSED" | "ERR_WORKER_LEASE_ENDED";
	/** Where the worker was, if the call was running and the worker was busy or blocked. */
	readonly workerStack?: string;
	constructor(message: string, details?: {
		workerStack?: string;
		cause?: unknown;
	}, code?: WorkerClosedError["code"]);
}
/** One message was refused: its type is unknown, or its value cannot be cloned or is too large. */
export declare class WorkerMessageError extends WorkerError {
	readonly code: "ERR_WORKER_MESSAGE";
	constructor(message: string, details?: {
		cause?: unknown;
	});
}
export declare class WorkerQueueFullError extends WorkerError {
	readonly code: "ERR_WORKER_QUEUE_FULL";
	constructor(message: string);
}
/** Starts a supervised worker. Resolves once its script serves, or its module has loaded. */
export declare function createWorker<M extends Contract<M> = MessageDefs, D extends Driver = Driver>(options: WorkerOptions<Given<M>, Given<D>> | ModuleOptions<WorkerOptions<Given<M>, Given<D>>>): Promise<WorkerClient<M, D>>;
/** Starts several workers behind one queue. Resolves once the smallest size is ready. */
export declare function createPool<M extends Contract<M> = MessageDefs>(options: PoolOptions<Given<M>> | ModuleOptions<PoolOptions<Given<M>>>): Promise<WorkerPool<M>>;
/** Makes a runtime that starts one worker per key, on that key's first call. */
export declare function createRuntime<M extends Contract<M> = MessageDefs>(options: RuntimeOptions<Given<M>> | ModuleOptions<RuntimeOptions<Given<M>>>): WorkerRuntime<M>;
/**
 * On SIGINT, SIGTERM, SIGQUIT, SIGHUP or an uncaught error: runs `beforeClose`, drains every worker,
 * runs `onShutdown` and exits. The code is 1 after an error, a failed hook or a call that was cut off.
 * Returns a function that undoes this.
 */
export declare function closeOnSignals(options?: CloseOnSignalsOptions): () => void;
/**
 * Makes a zero-filled Buffer in memory that processes share. It, and any view of its memory, is sent
 * by reference: both sides see the same bytes. Making one is slow, so reuse it.
 */
export declare function createSharedBuffer(bytes: number): Buffer;
/** Starts answering the host's calls with these handlers. Call it once, in the worker script. */
export declare function startWorkerServer(handlers: UntypedHandlers, options?: WorkerServerOptions): Promise<WorkerServer>;
export declare function startWorkerServer<M extends Contract<M> = never>(handlers: Handlers<Given<M>>, options?: WorkerServerOptions<Given<M>>): Promise<WorkerServer>;
/** The host's `workerData` option. Undefined outside a worker. */
export declare function getWorkerData<Data = unknown>(): Data;
/** True in a worker's own thread. */
export declare const isWorker: boolean;
/** The host's `expose` option, with each function made asynchronous. */
export declare function getHost<Exposed = Record<string, (...args: unknown[]) => unknown>>(): HostFunctions<Exposed>;
/** The context of the call that is running. Call it before the function's first `await`. */
export declare function getContext<Progress = unknown, Checkpoint = unknown, Chunk = unknown>(): HandlerContext<Progress, Checkpoint, Chunk>;

export {};
