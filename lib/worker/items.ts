// What a streaming handler returned, as an iterator that can be stopped while it waits for an item.

import type { Readable } from 'node:stream';
import { types } from 'node:util';

export type Items = AsyncIterator<unknown> | Iterator<unknown>;

/** Undefined if `returned` is nothing that streams. */
export function itemsOf(returned: unknown): Items | undefined {
  const source = Object(returned) as AsyncIterable<unknown> & Partial<NodeStream & WebStream>;
  if (!(Symbol.asyncIterator in source))
    return types.isGeneratorObject(source) ? (source as Generator) : undefined;
  // The iterators of these two kinds of stream put off `return` until the pending item has come.
  if (typeof source.getReader === 'function') return fromWebStream(source as WebStream);
  const iterator = source[Symbol.asyncIterator]();
  if (typeof source.destroy !== 'function' || typeof source.pipe !== 'function') return iterator;
  return {
    next: () => iterator.next(),
    // Until its first `next()`, the iterator does not listen for the stream's error.
    return: async () => (
      (source as Readable).on('error', () => {}).destroy(),
      { done: true, value: undefined }
    ),
  };
}

type NodeStream = Pick<Readable, 'destroy' | 'pipe'>;
type WebStream = Pick<ReadableStream, 'getReader'>;

function fromWebStream(stream: WebStream): Items {
  const reader = stream.getReader();
  return {
    next: () => reader.read() as Promise<IteratorResult<unknown>>,
    return: async () => (await reader.cancel(), { done: true, value: undefined }),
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
