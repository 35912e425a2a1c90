// A crash in a few words, for error messages and the log.

import { messageOf } from '../shared/validate';
import type { CrashRecord, ShutdownReason } from '../types/events';

/** What is known of a crash apart from the calls that it hit. */
export type Crash = Omit<CrashRecord, 'action' | 'recentCrashes' | 'messages'>;

/** The crashes that one batch of records names, by id. */
export type Crashes = ReadonlyMap<number, Crash>;

/** "exit code 1, diagnosis: uncaught-exception (boom)" */
export function describeCrash({ reason, diagnosis, cause }: Crash): string {
  const detail = cause === undefined ? '' : ` (${messageOf(cause)})`;
  return `${describeReason(reason)}, diagnosis: ${diagnosis}${detail}`;
}

function describeReason(reason: ShutdownReason): string {
  if (reason.type === 'close') return 'its channel closed';
  if (reason.type === 'error') return `channel error: ${reason.error.message}`;
  return reason.signal ? `signal ${reason.signal}` : `exit code ${reason.code ?? 'unknown'}`;
}
