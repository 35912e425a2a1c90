// Why a lease has ended, for its signal and for the calls that come too late.

import { WorkerClosedError, WorkerCrashedError } from '../../shared/api/errors';
import type { ExitCause, Rejection } from '../../shared/bridge/records';
import { messageOf } from '../../shared/util/quote';
import { describeCrash } from './describe';

export interface LeaseEnd {
  why: string;
  cause?: unknown;
}

export const RELEASED: LeaseEnd = { why: 'it was released' };
export const WORKER_LEFT: LeaseEnd = { why: 'its worker is ending' };

const FATES: Record<ExitCause, string> = {
  crash: 'crashed',
  close: 'was closed',
  reload: 'was reloaded',
  recycle: 'was recycled',
  retire: 'has retired',
  idle: 'was evicted',
  stuck: 'was killed, because a handler kept it blocked after a timeout or an abort',
};

export function leaseEndFor(cause: ExitCause | null): LeaseEnd {
  return cause === null ? WORKER_LEFT : { why: `its worker ${FATES[cause]}` };
}

/** `error` is what the lease was rejected with, as if it were a running call. */
export function leaseEndFrom(rejection: Rejection | undefined, error: unknown): LeaseEnd {
  if (rejection?.type === 'leaseEnded') return leaseEndFor(rejection.cause);
  if (error instanceof WorkerCrashedError)
    return { why: `its worker crashed (${describeCrash(error)})`, cause: error };
  return { why: messageOf(error), cause: error };
}

export function leaseEnded({ why, cause }: LeaseEnd): WorkerClosedError {
  return new WorkerClosedError(`The lease has ended: ${why}`, { cause }, 'ERR_WORKER_LEASE_ENDED');
}
