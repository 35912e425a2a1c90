// The error for a start that failed in the host, so that no worker has anything to report.

import { WorkerStartError } from '../../shared/api/errors';
import { messageOf } from '../../shared/util/quote';

/** `name` is undefined while the options have not been read. */
export function startError(
  name: string | undefined,
  cause: unknown,
  why = messageOf(cause),
): WorkerStartError {
  const subject = name === undefined ? 'A worker' : `Worker '${name}'`;
  const details = { workerName: name ?? '', stderrTail: '', cause };
  return new WorkerStartError(`${subject} could not start: ${why}`, details);
}
