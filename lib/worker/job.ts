// One call in the worker, from its handler's start to its reply.

import { types } from 'node:util';

import { serialize } from '../codec';
import { WorkerMessageError } from '../errors';
import { applyToReply, type Step } from '../middleware';
import { CallFlag, Frame, STREAM_WINDOW } from '../protocol';
import type { Serializer } from '../serializer';
import type { HandlerContext } from '../types/messages';
import type { Connection } from './connection';

/** What all jobs of a worker share. */
export interface Workplace {
  connection: Connection;
  /** Jobs that outlasted their handler's synchronous part. */
  running: Map<number, Job>;
  middleware: Step[];
  serializer: Serializer | undefined;
  /** Called when the last running job has ended. */
  onIdle: (() => void) | undefined;
}

export class Job {
  readonly id: number;
  readonly flags: number;
  readonly attempt: number;
  type = '';
  resumeFrom: unknown;
  answered = false;
  readonly #place: Workplace;
  #tx: string | undefined;
  #controller: AbortController | undefined;
  #credits = STREAM_WINDOW;
  #onCredit: (() => void) | undefined;

  constructor(place: Workplace, id: number, flags: number, attempt: number) {
    this.#place = place;
    this.id = id;
    this.flags = flags;
    this.attempt = attempt;
  }

  get tx(): string {
    return this.#tx ?? String(this.id);
  }

  set tx(value: string) {
    this.#tx = value;
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  cancel(timedOut: boolean): void {
    const [what, name] = timedOut ? ['timed out', 'TimeoutError'] : ['was aborted', 'AbortError'];
    this.abort(new DOMException(`The call '${this.type}' ${what}`, name));
  }

  abort(reason: unknown): void {
    (this.#controller ??= new AbortController()).abort(reason);
    this.#onCredit?.();
  }

  throwIfAborted(): void {
    this.#controller?.signal.throwIfAborted();
  }

  grant(items: number): void {
    this.#credits += items;
    this.#onCredit?.();
  }

  /** Sends progress or a checkpoint, unless the call is over. */
  report(kind: Frame, value: unknown, part: string): void {
    if (!this.answered) this.#place.connection.postValue(kind, this.id, value, part, this.type);
  }

  /** Takes what the handler returned. */
  follow(returned: unknown): void {
    const outcome = this.flags & CallFlag.Stream ? this.#relay(returned) : returned;
    if (typeof (outcome as PromiseLike<unknown> | undefined)?.then !== 'function') {
      return this.finish(true, outcome);
    }
    Promise.resolve(outcome).then(
      (value) => this.finish(true, value),
      (error: unknown) => this.finish(false, error),
    );
  }

  finish(succeeded: boolean, value: unknown): void {
    const { middleware } = this.#place;
    if (middleware.length === 0 || (succeeded && this.flags & CallFlag.Stream)) {
      return this.#answer(succeeded, value);
    }
    void applyToReply(middleware, this, 'outgoing', succeeded, value).then((reply) =>
      this.#answer(...reply),
    );
  }

  #answer(succeeded: boolean, value: unknown): void {
    const { connection, running } = this.#place;
    this.answered = true;
    try {
      if (succeeded) this.#postResult(Frame.Returned, value, 'result');
      else connection.postThrown(this.id, value, this.type);
    } catch (refusal) {
      const error = types.isGeneratorObject(value)
        ? wrongMethod(this.type, 'streams', 'stream')
        : refusal;
      connection.postThrown(this.id, error, this.type);
    }
    if (running.size > 0 && running.delete(this.id) && running.size === 0) this.#place.onIdle?.();
  }

  #postResult(kind: Frame, payload: unknown, part: string): void {
    const { connection, serializer } = this.#place;
    const value = serializer
      ? serialize(serializer, { type: `${this.type}Result`, payload, tx: this.tx })
      : payload;
    connection.postValue(kind, this.id, value, part, this.type);
  }

  async #relay(returned: unknown): Promise<void> {
    const items = Object(await returned) as AsyncIterable<unknown>;
    if (!(Symbol.asyncIterator in items) && !types.isGeneratorObject(items)) {
      throw wrongMethod(this.type, 'does not stream', 'send');
    }
    const { middleware } = this.#place;
    for await (const item of items) {
      this.throwIfAborted();
      const [succeeded, value] =
        middleware.length === 0
          ? [true, item]
          : await applyToReply(middleware, this, 'outgoing', true, item);
      if (!succeeded) throw value;
      this.#postResult(Frame.Item, value, 'item');
      // The generator is not resumed until the consumer has room for what it would yield.
      if (--this.#credits === 0 && !this.#controller?.signal.aborted) {
        await new Promise<void>((resume) => (this.#onCredit = resume));
      }
      this.throwIfAborted();
    }
  }
}

/** A handler's second argument. Everything is a getter, so what is not used is never made. */
export class Context implements HandlerContext {
  readonly #job: Job;

  constructor(job: Job) {
    this.#job = job;
  }

  get attempt(): number {
    return this.#job.attempt;
  }

  get signal(): AbortSignal {
    return this.#job.signal;
  }

  get resumeFrom(): unknown {
    return this.#job.resumeFrom;
  }

  get progress(): (value: unknown) => void {
    const job = this.#job;
    return (value) => {
      if (job.flags & CallFlag.WantsProgress) job.report(Frame.Progress, value, 'progress');
    };
  }

  get checkpoint(): (state: unknown) => void {
    return (state) => this.#job.report(Frame.Checkpoint, state, 'checkpoint');
  }
}

function wrongMethod(type: string, does: string, method: string): Error {
  return new WorkerMessageError(`The handler for '${type}' ${does}; call it with ${method}()`);
}
