// `proxy()`: a function for each message type.
//
// Only the handler knows whether it streams. So each function returns a promise that can also be
// iterated, and that resolves to an iterator as soon as the handler turns out to stream.

import { WorkerMessageError } from '../../shared/api/errors';
import { DONE } from '../../shared/calls/items';
import { MOST_NAMES_KEPT } from '../../shared/util/function-proxy';
import type { Settings } from '../options/settings';
import { Call } from './call';
import { proxyObject } from './proxy-object';
import type { ServedNames } from './served-names';
import { streamOf } from './stream';

type Stream = AsyncIterableIterator<unknown> & Required<AsyncIterator<unknown>>;
type Pending = Promise<unknown> & { [CALL]: Call };

const CALL = Symbol('call');
/** Calls that ended before they streamed, and whose consumer knows that. */
const finished = new WeakSet<Pending>();

/** With `Promise` as its constructor, so that `await` takes its quick way. */
const PENDING = Object.assign(Object.create(Promise.prototype) as object, {
  [Symbol.asyncIterator](this: Pending): Pending {
    // Whoever iterates hears of a failure from `next`, however late.
    this.catch(() => {});
    return this;
  },
  async next(this: Pending): Promise<IteratorResult<unknown>> {
    try {
      const outcome = await this;
      if (this[CALL].onItem) return (outcome as Stream).next();
      throw new WorkerMessageError(
        `The handler for '${this[CALL].type}' does not stream; await its result`,
      );
    } catch (error) {
      // As any iterator does, it throws once and is done after that.
      if (finished.has(this)) return DONE;
      finished.add(this);
      throw error;
    }
  },
  async return(this: Pending, value: unknown): Promise<IteratorResult<unknown>> {
    await (await leave(this))?.return(value);
    return { done: true, value: await value };
  },
  async throw(this: Pending, error: unknown): Promise<never> {
    await (await leave(this, { error }))?.throw(error);
    throw error;
  },
  async [Symbol.asyncDispose](this: Pending): Promise<void> {
    await (await leave(this))?.return(undefined);
  },
});

/** Withdraws a call that has not begun to stream, and otherwise gives its stream. */
async function leave(pending: Pending, thrown?: { error: unknown }): Promise<Stream | undefined> {
  const call = pending[CALL];
  if (call.onItem) return (await pending) as Stream;
  pending.catch(() => {});
  finished.add(pending);
  call.group?.withdraw(call, thrown);
  call.resolve(DONE);
  return undefined;
}

/** `begin` sends the call. `streaming` has the types that have streamed before. */
export function callOrStream(
  type: string,
  streaming: Set<string>,
  isGenerator: boolean,
  begin: (call: Call) => void,
): Promise<unknown> {
  let call!: Call;
  const pending = new Promise((resolve, reject) => {
    call = new Call(type, resolve, reject);
    call.onStreaming = () => {
      call.onStreaming = undefined;
      if (streaming.size < MOST_NAMES_KEPT) streaming.add(type);
      resolve(streamOf(call));
    };
  });
  if (isGenerator || streaming.has(type)) pending.catch(() => {});
  begin(call);
  // Not enumerable, so that a logged promise looks like one.
  Object.defineProperty(pending, CALL, { value: call });
  return Object.setPrototypeOf(pending, PENDING) as Promise<unknown>;
}

export function createProxy(
  { launch, mode, middleware }: Settings,
  served: () => ServedNames,
  send: (type: string, payload: unknown) => unknown,
): object {
  // A key's next process may serve other names, and a middleware may rename a call.
  const takesAnyName = mode === 'runtime' || middleware.length > 0;
  return proxyObject(served, takesAnyName, (type) =>
    launch.isModule
      ? (...args: unknown[]) => send(type, args)
      : (payload: unknown) => send(type, payload),
  );
}
