import type { Message } from './types/messages';
import { callable, oneOrListOf, wrong } from './validate';

type Direction = 'incoming' | 'outgoing';
export type Step = (message: Message, direction: Direction) => unknown;

export const checkMiddleware = oneOrListOf(callable<Step>());

export async function applyMiddleware(
  steps: Step[],
  first: Message,
  direction: Direction,
): Promise<Message> {
  let message = first;
  for (const step of steps) {
    const replacement = (await step(message, direction)) as Message | undefined;
    if (replacement === undefined) continue;
    if (typeof replacement?.type !== 'string') {
      throw wrong("A middleware's result", 'undefined or a message with a type', replacement);
    }
    message = replacement;
  }
  return message;
}

/** Passes a reply through. A step may turn a result into an error, or back, by changing its type. */
export async function applyToReply(
  steps: Step[],
  request: { type: string; tx: string },
  direction: Direction,
  succeeded: boolean,
  payload: unknown,
): Promise<[succeeded: boolean, value: unknown]> {
  const [result, error] = [`${request.type}Result`, `${request.type}Error`];
  try {
    const first = { type: succeeded ? result : error, payload, tx: request.tx };
    const reply = await applyMiddleware(steps, first, direction);
    return [reply.type === result || (succeeded && reply.type !== error), reply.payload];
  } catch (thrown) {
    return [false, thrown];
  }
}
