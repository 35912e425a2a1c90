// Runs a message through middleware, in the host or in a worker.

import type { Message } from '../types/messages';
import { isThenable } from '../util/thenable';
import { callable, oneOrListOf, wrong } from '../util/validate';

type Direction = 'incoming' | 'outgoing';
export type Step = (message: Message, direction: Direction) => unknown;

export const checkMiddleware = oneOrListOf(callable<Step>());

export function makeMessage(type: string, payload: unknown, tx: string, meta: unknown): Message {
  return meta === undefined ? { type, payload, tx } : { type, payload, tx, meta };
}

/** Synchronous for as long as the steps are. */
export function runSteps(
  steps: Step[],
  message: Message,
  direction: Direction,
  index = 0,
): Message | Promise<Message> {
  if (index === steps.length) return message;
  const next = (replacement: unknown): Message | Promise<Message> => {
    if (replacement !== undefined && typeof (replacement as Message | null)?.type !== 'string') {
      throw wrong("A middleware's result", 'undefined or a message with a type', replacement);
    }
    const given = (replacement as Message | undefined) ?? message;
    // A step that builds a new message need not know of `meta`.
    const losesMeta = message.meta !== undefined && !('meta' in given);
    return runSteps(
      steps,
      losesMeta ? { ...given, meta: message.meta } : given,
      direction,
      index + 1,
    );
  };
  const result = steps[index](message, direction);
  return isThenable(result) ? Promise.resolve(result).then(next) : next(result);
}

export interface Reply {
  succeeded: boolean;
  value: unknown;
}

/**
 * Passes a reply through. A step may turn a result into an error, or back, by changing its type.
 * `onWait` is called if a step is asynchronous.
 */
export async function applyToReply(
  steps: Step[],
  request: { type: string; tx: string; meta: unknown },
  direction: Direction,
  { succeeded, value }: Reply,
  onWait?: () => void,
): Promise<Reply> {
  const [result, error] = [`${request.type}Result`, `${request.type}Error`];
  try {
    const first = makeMessage(succeeded ? result : error, value, request.tx, request.meta);
    const passing = runSteps(steps, first, direction);
    if (passing instanceof Promise) onWait?.();
    const { type, payload } = await passing;
    return { succeeded: type === result || (succeeded && type !== error), value: payload };
  } catch (thrown) {
    return { succeeded: false, value: thrown };
  }
}
