// One call in the worker, from its handler's start to its reply.

import { AsyncResource } from 'node:async_hooks';
import { types } from 'node:util';

import { WorkerMessageError } from '../shared/api/errors';
import { CallFlag, FrameKind, type InputPart } from '../shared/bridge/protocol';
import { streams } from '../shared/calls/items';
import { applyToReply, type Reply, type Step } from '../shared/calls/middleware-steps';
import { type Reader, serialize } from '../shared/codec';
import type { HandlerContext } from '../shared/types/messages';
import type { Serializer } from '../shared/util/serializer';
import { isThenable } from '../shared/util/thenable';
import type { Connection } from './connection';
import { enterContext } from './current-context';
import { Input } from './input';
import { type StreamingCall, StreamRelay, wrongMethod } from './stream-relay';

/** What all calls of a worker share. */
export interface ServerState {
  connection: Connection;
  /** Calls that outlasted their handler's synchronous part. */
  running: Map<number, RunningCall>;
  middleware: Step[];
  serializer: Serializer | undefined;
  workerIndex: number | undefined;
  /** Called when the last running call has ended. */
  onIdle: (() => void) | undefined;
}

export class RunningCall implements StreamingCall {
  readonly id: number;
  readonly flags: number;
  readonly attempt: number;
  type = '';
  meta: unknown;
  resumeFrom: unknown;
  context: HandlerContext | undefined;
  /** With `wrap`: the async context in which the handler was called. */
  handlerScope: AsyncResource | undefined;
  readonly input: Input | undefined;
  answered = false;
  aborted = false;
  thrownIn: { error: unknown } | undefined;
  /** Its own async context, so that what its handler stores there reaches no other call. */
  readonly scope = new AsyncResource('SturdyWorkersCall');
  readonly #state: ServerState;
  #tx: string | undefined;
  #controller: AbortController | undefined;
  #relay: StreamRelay | undefined;
  #onAbort: ((reason: unknown) => void) | undefined;

  constructor(state: ServerState, id: number, flags: number, attempt: number) {
    this.#state = state;
    this.id = id;
    this.flags = flags;
    this.attempt = attempt;
    if (flags & CallFlag.HasInput)
      this.input = new Input(() => this.#signal(FrameKind.InputWanted));
  }

  get workerIndex(): number | undefined {
    return this.#state.workerIndex;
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

  /** `thrown` is what the consumer of a stream threw into it. */
  cancel(why: 'timeout' | 'abort', thrown: { error: unknown } | undefined): void {
    const [what, name] =
      why === 'timeout' ? ['timed out', 'TimeoutError'] : ['was aborted', 'AbortError'];
    this.thrownIn = thrown;
    this.abort(new DOMException(`The call '${this.type}' ${what}`, name));
  }

  abort(reason: unknown): void {
    const controller = (this.#controller ??= new AbortController());
    this.aborted = true;
    this.scope.runInAsyncScope(() => controller.abort(reason));
    if (this.input) Input.cutOff(this.input, reason);
    this.#onAbort?.(reason);
  }

  throwIfAborted(): void {
    this.#controller?.signal.throwIfAborted();
  }

  grant(items: number): void {
    this.#relay?.grant(items);
  }

  receiveInput(part: InputPart, body: Reader): void {
    if (this.input) Input.receive(this.input, part, body, this.type, this.#state.serializer);
  }

  asHandler<T>(run: () => T): T {
    const outer = enterContext(this.context);
    try {
      return this.handlerScope ? this.handlerScope.runInAsyncScope(run) : run();
    } finally {
      enterContext(outer);
    }
  }

  /** Sends progress or a checkpoint, unless the call is over. */
  report(kind: FrameKind, value: unknown, part: string): void {
    if (!this.answered) this.#state.connection.postValue(kind, this.id, value, part, this.type);
  }

  retireWorker(): void {
    this.#state.connection.post(FrameKind.Retiring);
  }

  /** Takes what the handler returned. */
  follow(returned: unknown): void {
    const outcome = this.flags & CallFlag.Stream ? this.#stream(returned) : returned;
    if (!isThenable(outcome)) return this.#succeed(outcome);
    Promise.resolve(outcome).then(
      (value) => this.#succeed(value),
      (error: unknown) => this.fail(error),
    );
  }

  fail(error: unknown): void {
    if (this.#state.middleware.length === 0) this.#answerWithError(error);
    else this.#passMiddleware({ succeeded: false, value: error });
  }

  #succeed(value: unknown): void {
    if (this.flags & CallFlag.MayStream && streams(value)) {
      this.#signal(FrameKind.Streaming);
      this.follow(this.#stream(value));
    } else if (this.#relay) this.#endStream();
    else if (this.#state.middleware.length === 0) this.#answerWithValue(value);
    else this.#passMiddleware({ succeeded: true, value });
  }

  #stream(returned: unknown): Promise<void> {
    this.#relay = new StreamRelay();
    return this.#relay.run(this, returned);
  }

  #signal(kind: FrameKind): void {
    if (!this.answered) this.#state.connection.post(kind, undefined, this.id);
  }

  #passMiddleware(reply: Reply): void {
    this.unlessAborted(applyToReply(this.#state.middleware, this, 'outgoing', reply)).then(
      ({ succeeded, value }) => {
        if (succeeded) this.#answerWithValue(value);
        else this.#answerWithError(value);
      },
      (reason: unknown) => this.#answerWithError(reason),
    );
  }

  #answerWithValue(value: unknown): void {
    this.answered = true;
    try {
      this.#postResult(FrameKind.Returned, value, 'result');
    } catch (refusal) {
      const isGenerator = types.isGeneratorObject(value);
      return this.#answerWithError(
        isGenerator ? wrongMethod(this.type, 'streams', 'stream') : refusal,
      );
    }
    this.#leave();
  }

  /** Its empty body tells the end of a stream from a result, even from `undefined`. */
  #endStream(): void {
    this.#signal(FrameKind.Returned);
    this.answered = true;
    this.#leave();
  }

  #answerWithError(error: unknown): void {
    this.answered = true;
    this.#state.connection.postThrown(this.id, error, this.type);
    this.#leave();
  }

  #leave(): void {
    if (this.input) Input.abandon(this.input);
    const { running } = this.#state;
    if (running.size === 0) return;
    const wasRunning = running.delete(this.id);
    if (wasRunning && running.size === 0) this.#state.onIdle?.();
  }

  #postResult(kind: FrameKind, payload: unknown, part: string): number {
    const { connection, serializer } = this.#state;
    // A serializer would turn a generator into an empty object.
    if (serializer && types.isGeneratorObject(payload))
      throw new WorkerMessageError(
        `The ${part} of '${this.type}' cannot be sent: it is a generator`,
      );
    const value = serialize(serializer, payload, 'reply', this.type, this.#tx ?? this.id);
    return connection.postValue(kind, this.id, value, part, this.type);
  }

  /** Settles as `promise` does, or rejects as soon as the call is aborted. */
  unlessAborted<T>(promise: T | PromiseLike<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      Promise.resolve(promise).then(resolve, reject);
      if (this.aborted) reject(this.signal.reason);
      else this.#onAbort = reject;
    });
  }

  /** Passes one item of a stream through middleware, and sends it. Resolves to its size. */
  async sendItem(yielded: unknown): Promise<number> {
    let item = isThenable(yielded) ? await this.unlessAborted(yielded) : yielded;
    const { middleware } = this.#state;
    if (middleware.length > 0) {
      const passing = applyToReply(middleware, this, 'outgoing', { succeeded: true, value: item });
      const { succeeded, value } = await this.unlessAborted(passing);
      if (!succeeded) throw value;
      item = value;
    }
    this.throwIfAborted();
    return this.#postResult(FrameKind.Item, item, 'item');
  }
}
