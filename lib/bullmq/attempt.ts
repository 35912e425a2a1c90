// One attempt in the local pool. The pool must not retry by itself, since each start has to be
// counted in Redis first.

import { WorkerClosedError, WorkerCrashedError, WorkerQueueFullError } from '../errors';
import type { Call } from '../host/call';
import { limitToOneAttempt, type Target } from '../host/sender';
import type { Workings } from '../host/worker';
import type { PoolSendOptions } from '../index';
import type { Outcome } from './format';

export type AttemptEnd =
  | { kind: 'answered'; outcome: Outcome }
  | { kind: 'crashed'; error: Error }
  /** The pool is closed, failed or full, and the handler certainly did not start. */
  | { kind: 'refused' }
  /** The pool was closed under the call. */
  | { kind: 'interrupted' };

export interface LocalPool extends Workings {
  isActive(): boolean;
}

export async function attempt(
  pool: LocalPool,
  message: { type: string; payload: unknown; options: PoolSendOptions },
  earlierAttempts: number,
): Promise<AttemptEnd> {
  if (pool.isClosing()) return { kind: 'refused' };
  let submitted: Call | undefined;
  const target: Target = {
    assertOpen: () => pool.target.assertOpen(),
    submit(call, writer) {
      call.earlierAttempts = earlierAttempts;
      limitToOneAttempt(writer, earlierAttempts);
      pool.target.submit(call, writer);
      submitted = call;
    },
  };
  try {
    const result = await pool.sender.send(target, message.type, message.payload, message.options);
    return { kind: 'answered', outcome: [true, result] };
  } catch (error) {
    if (!submitted && error instanceof WorkerClosedError && pool.isClosing())
      return { kind: 'refused' };
    // A handler with workers of its own may throw these same classes.
    if (submitted?.rejectedByCore) {
      if (error instanceof WorkerClosedError) return { kind: 'interrupted' };
      if (error instanceof WorkerQueueFullError) return { kind: 'refused' };
      if (error instanceof WorkerCrashedError) {
        if (error.attempts === earlierAttempts) {
          if (!pool.isActive()) return { kind: 'refused' };
        } else if (error.attempts < error.maxAttempts) return { kind: 'crashed', error };
      }
    }
    return { kind: 'answered', outcome: [false, error] };
  }
}
