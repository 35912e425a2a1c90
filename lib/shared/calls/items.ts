// What a streaming handler returned, or a call's input, as an iterator that can be stopped while it
// waits for an item.

import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { types } from 'node:util';

import { wrong } from '../util/validate';

export const DONE = { done: true, value: undefined } as const;

export type Items = AsyncIterator<unknown> | Iterator<unknown>;

export function streams(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return Symbol.asyncIterator in value || types.isGeneratorObject(value);
}

/** Undefined if `returned` is nothing that streams. */
export function itemsOf(returned: unknown): Items | undefined {
  const source = Object(returned) as AsyncIterable<unknown> & Partial<NodeStream & WebStream>;
  if (!(Symbol.asyncIterator in source))
    return types.isGeneratorObject(source) ? (source as Generator) : undefined;
  // The iterators of these two kinds of stream put off `return` until the pending item has come.
  if (typeof source.getReader === 'function') return fromWebStream(source as WebStream);
  if (typeof source.destroy !== 'function' || typeof source.pipe !== 'function')
    return source[Symbol.asyncIterator]();
  // Until its first `next()`, an iterator does not listen for the stream's error.
  const stream = (source as Readable).on('error', () => {});
  const { method, httpVersion } = stream as Partial<IncomingMessage>;
  if (method && httpVersion) return fromRequest(stream);
  const iterator = stream[Symbol.asyncIterator]();
  return {
    next: () => iterator.next(),
    async return() {
      stream.destroy();
      return DONE;
    },
  };
}

/** Destroying a server's request would take the response with it. Its rest is discarded, as Node does. */
function fromRequest(request: Readable): Items {
  const iterator = request.iterator({ destroyOnReturn: false });
  return {
    next: () => iterator.next(),
    async return() {
      await iterator.return?.();
      request.resume();
      return DONE;
    },
  };
}

/** Like `itemsOf`, for what the user gives as a source: any iterable but text or bytes. */
export function itemsToSend(source: unknown, name: string): Items {
  const items = itemsOf(source);
  if (items) return items;
  if (isIterable(source)) return (source as Iterable<unknown>)[Symbol.iterator]();
  const advice =
    typeof source === 'string' || ArrayBuffer.isView(source)
      ? ' (for one chunk, put it in an array)'
      : '';
  throw wrong(name, `an iterable, an async iterable or a stream${advice}`, source);
}

const isIterable = (value: unknown): boolean =>
  typeof value === 'object' &&
  value !== null &&
  Symbol.iterator in value &&
  !ArrayBuffer.isView(value);

type NodeStream = Pick<Readable, 'destroy' | 'pipe'>;
type WebStream = Pick<ReadableStream, 'getReader'>;

function fromWebStream(stream: WebStream): Items {
  const reader = stream.getReader();
  return {
    next: () => reader.read() as Promise<IteratorResult<unknown>>,
    async return() {
      await reader.cancel();
      return DONE;
    },
  };
}

/** Resolves when the iterator has ended. Nobody is left to hear of an error in that. */
export async function stop(items: Items, thrown: { error: unknown } | undefined): Promise<void> {
  try {
    if (thrown) await items.throw?.(thrown.error);
  } catch {
    // An iterator normally throws the error back.
  }
  try {
    await items.return?.();
  } catch {
    // The call has been settled in the host.
  }
}
