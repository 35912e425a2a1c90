// The errors for a value that cannot be sent or read. `part` and `type` name the value in them, as
// in "the payload of 'resize'".

import { WorkerMessageError } from '../api/errors';
import { messageOf } from '../util/quote';
import { findFlaw } from './flaws';

export function subject(part: string, type: string | undefined): string {
  return type === undefined ? `The ${part}` : `The ${part} of '${type}'`;
}

/** A path into an "emitted value" starts with "value". */
export function rootName(part: string): string {
  return part.slice(part.lastIndexOf(' ') + 1);
}

function isTooDeep(cause: unknown): boolean {
  return messageOf(cause).includes('Maximum call stack');
}

export function unsendable(
  value: unknown,
  part: string,
  type: string | undefined,
  cause: unknown,
): Error {
  const flaw = isTooDeep(cause) ? undefined : findFlaw(value, rootName(part));
  return refusal(part, type, 'cannot be sent', cause, flaw);
}

export function refusal(
  part: string,
  type: string | undefined,
  problem: string,
  cause: unknown,
  why = isTooDeep(cause) ? 'it is nested too deeply' : messageOf(cause),
): Error {
  return new WorkerMessageError(`${subject(part, type)} ${problem}: ${why}`, { cause });
}
