// Starts a handler for each call, and passes on what the host says about running ones.

import { AsyncResource } from 'node:async_hooks';

import { checkDriver, SERVER_OPTION_ADVICE } from '../shared/api/compat';
import { WorkerClosedError, WorkerMessageError } from '../shared/api/errors';
import { CallFlag, FrameKind, StopCause } from '../shared/bridge/protocol';
import { setImmediate } from '../shared/bridge/timers';
import { checkMiddleware, makeMessage, runSteps } from '../shared/calls/middleware-steps';
import { deserialize, Reader, readThrown, readValue, warmUp } from '../shared/codec';
import { checkHooks } from '../shared/shutdown/hooks';
import type { ShutdownCause } from '../shared/types/events';
import type { WorkerServer } from '../shared/types/handles';
import type { HandlerContext } from '../shared/types/messages';
import { createLog, loggingChecks } from '../shared/util/logging';
import { checkSerializer, serializerName } from '../shared/util/serializer';
import { unhandled } from '../shared/util/unhandled';
import { callable, fields, record } from '../shared/util/validate';
import { watchBreakpoints } from './breakpoints';
import type { Connection, Receiver } from './connection';
import { createContext } from './context';
import { enterContext } from './current-context';
import { HostCalls } from './host-calls';
import { RunningCall, type ServerState } from './running-call';
import { servedBy } from './served';
import { Shutdown } from './shutdown';
import { noteSourceMaps } from './stacks';
import { checkWrap, runWrapped, type Wrapper } from './wrap';

type Handler = (payload: unknown, context: HandlerContext) => unknown;

const STOP_CAUSES = {
  [StopCause.Close]: 'close',
  [StopCause.Reload]: 'reload',
  [StopCause.Recycle]: 'recycle',
  [StopCause.HostExit]: 'host-exit',
  [StopCause.Retire]: 'recycle',
  [StopCause.Idle]: 'close',
  [StopCause.Stuck]: 'recycle',
} as const satisfies Record<StopCause, ShutdownCause['type']>;

const checkOptions = fields(
  {
    onShutdown: checkHooks,
    middleware: checkMiddleware,
    wrap: checkWrap,
    serializer: checkSerializer,
    driver: checkDriver,
    ...loggingChecks,
  },
  SERVER_OPTION_ADVICE,
);

export class Server implements Receiver {
  readonly #state: ServerState;
  readonly #shutdown: Shutdown;
  #handlers: Record<string, unknown> | undefined;
  #hasLoaded = false;
  #startFailure: Error | undefined;
  #wrappers: Wrapper[] = [];
  #hostCalls: HostCalls | undefined;
  /** The checkpoint for the call that comes next. */
  #resume: { id: number; state: Reader } | undefined;
  /** With middleware: settles when the latest call's handler has started. */
  #lastStart: Promise<unknown> = Promise.resolve();
  hasHadCalls = false;

  constructor(connection: Connection) {
    this.#state = {
      connection,
      running: new Map(),
      middleware: [],
      serializer: undefined,
      workerIndex: connection.settings.isInPool ? 0 : undefined,
      onIdle: undefined,
    };
    this.#shutdown = new Shutdown(this.#state);
    watchBreakpoints(connection);
  }

  get hostCalls(): HostCalls {
    return (this.#hostCalls ??= new HostCalls(this.#state));
  }

  get isLoading(): boolean {
    return !this.#hasLoaded && !this.hasHadCalls;
  }

  /** Makes `start` throw this. */
  failStart(error: Error): void {
    this.#startFailure ??= error;
  }

  start(handlers: unknown, given: unknown): WorkerServer {
    if (this.#startFailure) throw this.#startFailure;
    if (this.#handlers) throw new Error('startWorkerServer() was already called in this worker');
    const table = record(handlers, 'handlers');
    for (const type of Object.keys(table)) callable()(table[type], `handlers.${type}`);
    const options = checkOptions(given, 'options');
    const { connection } = this.#state;
    const [ours, theirs] = [serializerName(options.serializer), connection.settings.serializer];
    if (ours !== theirs) {
      throw new TypeError(
        `Serializer mismatch: the host uses ${theirs ?? 'no serializer'} and the worker ${ours ?? 'none'}`,
      );
    }
    this.#handlers = table;
    this.#state.middleware = options.middleware ?? [];
    this.#wrappers = options.wrap ?? [];
    this.#state.serializer = options.serializer;
    const shutdown = this.#shutdown;
    const log = createLog(options);
    shutdown.configure(options.onShutdown ?? [], log);
    connection.serve();
    watchBreakpoints(connection);
    noteSourceMaps(connection.channel);
    const served = servedBy(table, this.#state.middleware.length > 0);
    connection.post(FrameKind.Ready, Buffer.from(JSON.stringify(served)));
    // The rest of a script's top level runs before this.
    setImmediate(() => (this.#hasLoaded = true));
    warmUp();
    log('info', `Worker '${connection.settings.name}' is serving`, { pid: process.pid });
    return {
      get isRunning() {
        return !shutdown.hasBegun;
      },
      emit: (value) => {
        connection.postValue(FrameKind.Emit, 0, value, 'emitted value');
      },
      stop: () => shutdown.begin({ type: 'stop' }),
    };
  }

  receive(kind: FrameKind, flags: number, id: number, arg: number, body: Reader): boolean {
    const { running } = this.#state;
    switch (kind) {
      case FrameKind.Call: {
        this.hasHadCalls = true;
        const call = new RunningCall(this.#state, id, flags, arg);
        return call.scope.runInAsyncScope(this.#begin, this, call, body);
      }
      case FrameKind.Resume:
        this.#resume = { id, state: body.kept() };
        return false;
      case FrameKind.Cancel: {
        const thrown = body.rest();
        const error =
          thrown.length > 0 ? { error: readThrown(Reader.of(Buffer.from(thrown))) } : undefined;
        running.get(id)?.cancel(arg === 1 ? 'timeout' : 'abort', error);
        return true;
      }
      case FrameKind.Credit:
        running.get(id)?.grant(arg);
        return false;
      case FrameKind.Input:
        running.get(id)?.receiveInput(arg, body);
        return true;
      case FrameKind.HostReturned:
      case FrameKind.HostThrew:
        this.hostCalls.receive(kind, id, body);
        return true;
      case FrameKind.Slot:
        this.#state.workerIndex = arg;
        return false;
      case FrameKind.SignalPolicy:
        this.#shutdown.setSignalPolicy(arg);
        return false;
      case FrameKind.Shutdown:
        if (flags === StopCause.HostExit) this.hostCalls.hostGone();
        for (const call of running.values()) call.abort(new WorkerClosedError('Worker closed'));
        void this.#shutdown.begin({ type: STOP_CAUSES[flags as StopCause] }, arg);
        return true;
      // The core deals with these frames itself.
      case FrameKind.Init:
      case FrameKind.Ping:
      case FrameKind.AskStack:
      case FrameKind.Segment:
      case FrameKind.Offer:
        return false;
      // These frames only travel from a worker to the host.
      case FrameKind.Ready:
      case FrameKind.Started:
      case FrameKind.Returned:
      case FrameKind.Threw:
      case FrameKind.Skipped:
      case FrameKind.Item:
      case FrameKind.Progress:
      case FrameKind.Checkpoint:
      case FrameKind.Emit:
      case FrameKind.Pong:
      case FrameKind.Fatal:
      case FrameKind.Leaving:
      case FrameKind.Retiring:
      case FrameKind.Stdout:
      case FrameKind.Stderr:
      case FrameKind.Paused:
      case FrameKind.Resumed:
      case FrameKind.Signalled:
      case FrameKind.Stack:
      case FrameKind.InputWanted:
      case FrameKind.HostCall:
      case FrameKind.Streaming:
      case FrameKind.AnswersRead:
        return false;
      default:
        return unhandled(kind);
    }
  }

  /** Returns true if the call is still running. */
  #begin(call: RunningCall, body: Reader): boolean {
    const { serializer, middleware, running } = this.#state;
    const resume = this.#resume;
    this.#resume = undefined;
    try {
      call.type = body.key();
      if (call.flags & CallFlag.HasTx) call.tx = body.decode() as string;
      if (call.flags & CallFlag.HasMeta) call.meta = readValue(body, 'meta', call.type);
      if (resume?.id === call.id)
        call.resumeFrom = readValue(resume.state, 'checkpoint', call.type);
      const value = readValue(body, 'payload', call.type);
      const payload = deserialize(serializer, value, call.type);
      if (middleware.length > 0) this.#beginAfterMiddleware(call, payload);
      else this.#invoke(call, call.type, payload);
    } catch (error) {
      call.fail(error);
    }
    resume?.state.giveBack();
    if (!call.answered) running.set(call.id, call);
    return !call.answered;
  }

  /** Middleware runs for several calls at once, yet their handlers start in order. */
  #beginAfterMiddleware(call: RunningCall, payload: unknown): void {
    const message = makeMessage(call.type, payload, call.tx, call.meta);
    const passing = Promise.resolve(runSteps(this.#state.middleware, message, 'incoming'));
    passing.catch(() => {});
    const earlier = this.#lastStart;
    const started = call
      .unlessAborted(earlier.then(() => passing))
      .then((passed) => {
        call.throwIfAborted();
        call.meta = passed.meta;
        this.#invoke(call, passed.type, passed.payload);
      })
      .catch((error: unknown) => call.fail(error));
    // An aborted call leaves at once, and those behind it still wait for those before it.
    this.#lastStart = earlier.then(() => started);
  }

  #invoke(call: RunningCall, type: string, payload: unknown): void {
    const handlers = this.#handlers ?? {};
    const handler = handlers[type] as Handler | undefined;
    const isFromObject = !Object.hasOwn(handlers, type) && type in Object.prototype;
    if (typeof handler !== 'function' || isFromObject) {
      const known = Object.keys(handlers).join(', ');
      throw new WorkerMessageError(`Unknown message type '${type}'. The worker handles: ${known}`);
    }
    const context = createContext(call);
    call.context = context;
    if (this.#wrappers.length > 0) {
      const message = makeMessage(type, payload, call.tx, call.meta);
      const handle = (): unknown => {
        call.handlerScope = new AsyncResource('SturdyWorkersHandler');
        return call.asHandler(() => handler.call(handlers, message.payload, context));
      };
      return call.follow(runWrapped(this.#wrappers, message, context, handle));
    }
    // As `asHandler` does, without a closure for each call.
    let returned: unknown;
    const outer = enterContext(context);
    try {
      returned = handler.call(handlers, payload, context);
    } finally {
      enterContext(outer);
    }
    call.follow(returned);
  }
}
