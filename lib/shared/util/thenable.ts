import { types } from 'node:util';

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/**
 * The global Promise may be a library's or another realm's, while an async function still returns a
 * native one. Other thenables do not count, since calling `then` may start their work.
 */
export function isPromise(value: unknown): value is Promise<unknown> {
  return value instanceof Promise || types.isPromise(value);
}
