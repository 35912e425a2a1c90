// The errors for a call whose host or job has vanished.

import { WorkerCrashedError } from '../host/internal';
import type { Claim } from './format';

const UNSEEN = {
  diagnosis: 'disconnected',
  started: true,
  stderrTail: '',
  pid: undefined,
} as const;

/** All that is known of another host is that it let go of the job. */
export function hostLost(
  messageType: string,
  claim: Claim,
  whatHappened = 'died, froze, was cut off or closed its pool',
): Error {
  const { attempts, maxAttempts, host, workerName } = claim;
  const opening =
    maxAttempts > 1 ? `Worker crashed after ${attempts} attempts` : 'Worker crashed unexpectedly';
  return new WorkerCrashedError(
    `${opening} while processing '${messageType}': its host, ${host}, ${whatHappened}, diagnosis: disconnected`,
    { ...UNSEEN, reason: { type: 'close' }, messageType, attempts, maxAttempts, workerName },
  );
}

/**
 * The count of attempts is out of reach with the job, so this claims the one that may have been,
 * unless the job was never `stored`.
 */
export function jobLost(messageType: string, queue: string, error: Error, stored = true): Error {
  const note = stored ? '' : '. The handler had not started';
  return new WorkerCrashedError(
    `Worker crashed unexpectedly while processing '${messageType}': ${error.message}, diagnosis: disconnected${note}`,
    {
      ...UNSEEN,
      reason: { type: 'error', error },
      messageType,
      started: stored,
      attempts: stored ? 1 : 0,
      maxAttempts: 1,
      workerName: queue,
      cause: error,
    },
  );
}
