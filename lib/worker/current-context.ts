// The context that `getContext()` gives: that of the handler whose synchronous code is running.

import type { HandlerContext } from '../shared/types/messages';

let current: HandlerContext | undefined;

export const currentContext = (): HandlerContext | undefined => current;

/** Returns the one to put back. */
export function enterContext(context: HandlerContext | undefined): HandlerContext | undefined {
  const outer = current;
  current = context;
  return outer;
}
