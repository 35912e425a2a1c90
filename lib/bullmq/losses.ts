// The errors for a call whose host or job has vanished. Its handler may have run.

import { WorkerCrashedError } from '../errors';
import type { Claim } from './format';

const UNSEEN = {
  diagnosis: 'disconnected',
  started: true,
  stderrTail: '',
  pid: undefined,
} as const;

export function hostLost(messageType: string, claim: Claim): Error {
  const { attempts, maxAttempts, host, workerName } = claim;
  const opening =
    maxAttempts > 1 ? `Worker crashed after ${attempts} attempts` : 'Worker crashed unexpectedly';
  return new WorkerCrashedError(
    `${opening} while processing '${messageType}': its host, ${host}, died, closed its pool or lost Redis, diagnosis: disconnected`,
    { ...UNSEEN, reason: { type: 'close' }, messageType, attempts, maxAttempts, workerName },
  );
}

/** The count of attempts is out of reach with the job, so this claims the one that may have been. */
export function jobLost(messageType: string, queue: string, error: Error): Error {
  return new WorkerCrashedError(
    `Worker crashed unexpectedly while processing '${messageType}': ${error.message}, diagnosis: disconnected`,
    {
      ...UNSEEN,
      reason: { type: 'error', error },
      messageType,
      attempts: 1,
      maxAttempts: 1,
      workerName: queue,
      cause: error,
    },
  );
}
