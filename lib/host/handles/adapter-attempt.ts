// One attempt at a call, for an adapter that counts attempts elsewhere and does its own retrying.

import { WorkerClosedError } from '../../shared/api/errors';
import type { Rejection, Verdict } from '../../shared/bridge/records';
import type { Reply } from '../../shared/calls/middleware-steps';
import type { PoolSendOptions } from '../../shared/types/options';
import { unhandled } from '../../shared/util/unhandled';
import type { Call } from '../calls/call';
import { writeEarlierAttempts } from '../calls/call-header';
import type { Sender, Target } from './sender';

export type AttemptEnd =
  | { kind: 'answered'; outcome: Reply }
  | { kind: 'crashed'; error: Error }
  /** The pool is closed, failed or full, and the handler certainly did not start. */
  | { kind: 'refused' }
  /** The pool was closed under a call that may have started. */
  | { kind: 'interrupted' };

/** The message that the user sent. */
export interface AttemptMessage {
  type: string;
  payload: unknown;
  options: PoolSendOptions;
}

interface Destination {
  sender: Sender;
  target: Target;
  isClosing(): boolean;
}

export async function attempt(
  pool: Destination,
  message: AttemptMessage,
  earlierAttempts: number,
): Promise<AttemptEnd> {
  if (pool.isClosing()) return { kind: 'refused' };
  let submitted: Call | undefined;
  const target: Target = {
    ...pool.target,
    reserve(call, bytes, parent) {
      call.earlierAttempts = earlierAttempts;
      pool.target.reserve(call, bytes, parent);
      submitted = call;
    },
    submit(call, writer) {
      call.earlierAttempts = earlierAttempts;
      writeEarlierAttempts(writer.view, earlierAttempts);
      pool.target.submit(call, writer);
      submitted = call;
    },
  };
  try {
    const sent = pool.sender.send(target, message.type, message.payload, message.options);
    // Awaited directly, it would name the queue's functions in its stack, in place of the real caller.
    const result = await new Promise((resolve, reject) => {
      sent.then(
        (value) => resolve(value),
        (error: unknown) => reject(error),
      );
    });
    return { kind: 'answered', outcome: { succeeded: true, value: result } };
  } catch (error) {
    if (!submitted && error instanceof WorkerClosedError && pool.isClosing())
      return { kind: 'refused' };
    return endOf(submitted?.rejection, error);
  }
}

/** The error alone would not do: a handler with workers of its own may throw the same classes. */
function endOf(rejection: Rejection | undefined, error: unknown): AttemptEnd {
  const answered: AttemptEnd = { kind: 'answered', outcome: { succeeded: false, value: error } };
  if (!rejection) return answered;
  switch (rejection.type) {
    case 'closed':
      return { kind: rejection.started ? 'interrupted' : 'refused' };
    case 'queueFull':
      return { kind: 'refused' };
    case 'crashed': {
      const ends: Record<Verdict, AttemptEnd> = {
        final: answered,
        retry: { kind: 'crashed', error: error as Error },
        sendElsewhere: { kind: 'refused' },
      };
      return ends[rejection.verdict];
    }
    case 'leaseEnded':
    case 'cannotStart':
    case 'timedOut':
      return answered;
    default:
      return unhandled(rejection);
  }
}
