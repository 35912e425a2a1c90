// A crash in a few words, for error messages and the log.

import type { CrashRecord, Diagnosis, ShutdownReason } from '../../shared/types/events';
import { messageOf } from '../../shared/util/quote';
import { unhandled } from '../../shared/util/unhandled';
import { type Circumstance, placeOf } from './place';

/** What is known of a crash apart from the calls that it hit. */
export type Crash = Omit<CrashRecord, 'action' | 'recentCrashes' | 'messages'>;

/** The crashes that one batch of records names, by id. */
export type Crashes = ReadonlyMap<number, Crash>;

const CIRCUMSTANCES: Record<Diagnosis, Circumstance> = {
  exit: 'ended',
  signal: 'faulted',
  'uncaught-exception': 'ended',
  'out-of-memory': 'ended',
  disconnected: 'ended',
  protocol: 'ended',
  'memory-limit': 'stuck',
  unresponsive: 'stuck',
};

/** "exit code 1, diagnosis: uncaught-exception (boom)" */
export function describeCrash({
  reason,
  diagnosis,
  cause,
}: Pick<Crash, 'reason' | 'diagnosis' | 'cause'>): string {
  const detail = cause === undefined ? '' : ` (${messageOf(cause)})`;
  return `${describeReason(reason)}, diagnosis: ${diagnosis}${detail}`;
}

/** "in validate (worker.ts:5:20)", if the worker could tell. */
export function placeOfCrash({ workerStack, diagnosis }: Crash): string | undefined {
  return placeOf(workerStack, CIRCUMSTANCES[diagnosis]);
}

export function withPlace(message: string, place: string | undefined): string {
  return place === undefined ? message : `${message}, ${place}`;
}

/** For a message whose last sentence is about something else. */
export function withPlaceSentence(message: string, place: string | undefined): string {
  return place === undefined ? message : `${message.replace(/\.$/, '')}. The worker was ${place}`;
}

function describeReason(reason: ShutdownReason): string {
  switch (reason.type) {
    case 'exit':
      return reason.signal ? `signal ${reason.signal}` : `exit code ${reason.code ?? 'unknown'}`;
    case 'error':
      return `channel error: ${reason.error.message}`;
    case 'close':
      return 'its channel closed';
    default:
      return unhandled(reason);
  }
}
