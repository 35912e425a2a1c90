import { callable, oneOrListOf, wrong } from '../shared/validate';
import type { Message } from '../types/messages';

type Direction = 'incoming' | 'outgoing';
export type Step = (message: Message, direction: Direction) => unknown;

export const checkMiddleware = oneOrListOf(callable<Step>());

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
    return runSteps(steps, (replacement as Message | undefined) ?? message, direction, index + 1);
  };
  const result = steps[index](message, direction);
  const isAsync = typeof (result as PromiseLike<unknown> | null | undefined)?.then === 'function';
  return isAsync ? Promise.resolve(result).then(next) : next(result);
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
  request: { type: string; tx: string },
  direction: Direction,
  { succeeded, value }: Reply,
  onWait?: () => void,
): Promise<Reply> {
  const [result, error] = [`${request.type}Result`, `${request.type}Error`];
  try {
    const first = { type: succeeded ? result : error, payload: value, tx: request.tx };
    const passing = runSteps(steps, first, direction);
    if (passing instanceof Promise) onWait?.();
    const { type, payload } = await passing;
    return { succeeded: type === result || (succeeded && type !== error), value: payload };
  } catch (thrown) {
    return { succeeded: false, value: thrown };
  }
}
