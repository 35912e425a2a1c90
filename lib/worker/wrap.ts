// The `wrap` option: functions around each handler.

import { callable, oneOrListOf } from '../shared/validate';
import type { HandlerContext, Message } from '../types/messages';

export type Wrapper = (message: Message, context: HandlerContext, next: () => unknown) => unknown;

export const checkWrap = oneOrListOf(callable<Wrapper>());

/** The first is the outermost. */
export function runWrapped(
  wrappers: Wrapper[],
  message: Message,
  context: HandlerContext,
  handle: () => unknown,
): unknown {
  const from = (index: number): unknown =>
    index === wrappers.length ? handle() : wrappers[index](message, context, () => from(index + 1));
  return from(0);
}
