// Starts a handler for each call, and passes on what the host says about running ones.

import { deserialize, Reader, readValue, warmUp } from '../codec';
import { checkDriver, SERVER_OPTION_ADVICE } from '../compat';
import { WorkerClosedError, WorkerMessageError } from '../errors';
import { checkHooks } from '../hooks';
import { createLog, loggingChecks } from '../logging';
import { checkMiddleware, runSteps } from '../middleware';
import { CallFlag, Frame, STOP_CAUSES } from '../protocol';
import { checkSerializer, serializerName } from '../serializer';
import type { WorkerServer } from '../types/handles';
import type { HandlerContext } from '../types/messages';
import { callable, fields, record } from '../validate';
import type { Connection, Receiver } from './connection';
import { Context, Job, type Workplace } from './job';
import { Shutdown } from './shutdown';

type Handler = (payload: unknown, context: HandlerContext) => unknown;

const checkOptions = fields(
  {
    onShutdown: checkHooks,
    middleware: checkMiddleware,
    serializer: checkSerializer,
    driver: checkDriver,
    ...loggingChecks,
  },
  SERVER_OPTION_ADVICE,
);

export class Server implements Receiver {
  readonly #place: Workplace;
  readonly #shutdown: Shutdown;
  #handlers: Record<string, unknown> | undefined;
  /** The checkpoint for the call that comes next. */
  #resume: { id: number; state: Buffer } | undefined;
  /** With middleware: settles when the latest call's handler has started. */
  #lastStart: Promise<unknown> = Promise.resolve();

  constructor(connection: Connection) {
    this.#place = {
      connection,
      running: new Map(),
      middleware: [],
      serializer: undefined,
      onIdle: undefined,
    };
    this.#shutdown = new Shutdown(this.#place);
  }

  start(handlers: unknown, given: unknown): WorkerServer {
    if (this.#handlers) throw new Error('startWorkerServer() was already called in this worker');
    const table = record(handlers, 'handlers');
    for (const type of Object.keys(table)) callable()(table[type], `handlers.${type}`);
    const options = checkOptions(given, 'options');
    const { connection } = this.#place;
    const [ours, theirs] = [serializerName(options.serializer), connection.settings.serializer];
    if (ours !== theirs) {
      throw new TypeError(
        `Serializer mismatch: the host uses ${theirs ?? 'no serializer'} and the worker ${ours ?? 'none'}`,
      );
    }
    this.#handlers = table;
    this.#place.middleware = options.middleware ?? [];
    this.#place.serializer = options.serializer;
    const shutdown = this.#shutdown;
    const log = createLog(options);
    shutdown.configure(options.onShutdown ?? [], log);
    connection.channel.keepAlive(true);
    connection.post(Frame.Ready);
    warmUp();
    log('info', `Worker '${connection.settings.name}' is serving`, { pid: process.pid });
    return {
      get isRunning() {
        return !shutdown.hasBegun;
      },
      emit: (value) => connection.postValue(Frame.Emit, 0, value, 'emitted value'),
      stop: () => shutdown.begin({ type: 'stop' }),
    };
  }

  receive(kind: Frame, flags: number, id: number, arg: number, body: Reader): boolean {
    const { running } = this.#place;
    switch (kind) {
      case Frame.Call:
        return this.#begin(new Job(this.#place, id, flags, arg), body);
      case Frame.Resume:
        this.#resume = { id, state: Buffer.from(body.rest()) };
        return false;
      case Frame.Cancel:
        running.get(id)?.cancel(arg === 1);
        return true;
      case Frame.Credit:
        running.get(id)?.grant(arg);
        return false;
      case Frame.Shutdown:
        for (const job of running.values()) job.abort(new WorkerClosedError('Worker closed'));
        void this.#shutdown.begin({ type: STOP_CAUSES[flags & 3] }, arg);
        return true;
      default:
        return false;
    }
  }

  /** Returns true if the call is still running. */
  #begin(job: Job, body: Reader): boolean {
    const { serializer, middleware, running } = this.#place;
    const resume = this.#resume;
    this.#resume = undefined;
    try {
      job.type = body.key();
      if (job.flags & CallFlag.HasTx) job.tx = body.decode() as string;
      if (resume?.id === job.id)
        job.resumeFrom = readValue(Reader.of(resume.state), 'checkpoint', job.type);
      const value = readValue(body, 'payload', job.type);
      const payload = serializer ? deserialize(serializer, value, job.type) : value;
      if (middleware.length > 0) this.#beginAfterMiddleware(job, payload);
      else this.#invoke(job, job.type, payload);
    } catch (error) {
      job.finish(false, error);
    }
    if (!job.answered) running.set(job.id, job);
    return !job.answered;
  }

  /** Middleware runs for several calls at once, yet their handlers start in order. */
  #beginAfterMiddleware(job: Job, payload: unknown): void {
    const message = { type: job.type, payload, tx: job.tx };
    const passing = Promise.resolve(runSteps(this.#place.middleware, message, 'incoming'));
    passing.catch(() => {});
    this.#lastStart = this.#lastStart
      .then(() => passing)
      .then((passed) => {
        job.throwIfAborted();
        this.#invoke(job, passed.type, passed.payload);
      })
      .catch((error: unknown) => job.finish(false, error));
  }

  #invoke(job: Job, type: string, payload: unknown): void {
    const handlers = this.#handlers ?? {};
    const handler = handlers[type] as Handler | undefined;
    if (
      typeof handler !== 'function' ||
      (!Object.hasOwn(handlers, type) && type in Object.prototype)
    ) {
      const known = Object.keys(handlers).join(', ');
      throw new WorkerMessageError(`Unknown message type '${type}'. The worker handles: ${known}`);
    }
    job.follow(handler.call(handlers, payload, new Context(job)));
  }
}
