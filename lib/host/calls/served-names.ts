// What the host knows of the message types that a group's workers serve.

import type { Served } from '../../shared/calls/served';

export interface ServedNames {
  readonly names: ReadonlySet<string>;
  readonly generators: ReadonlySet<string>;
  /** False if other names may be valid too. */
  readonly isComplete: boolean;
}

/** Until a worker has been ready. */
export const UNKNOWN_NAMES: ServedNames = {
  names: new Set(),
  generators: new Set(),
  isComplete: false,
};

export function parseServed(text: string): ServedNames {
  try {
    const { names, generators, isComplete } = JSON.parse(text) as Served;
    return { names: new Set(names.map(String)), generators: new Set(generators), isComplete };
  } catch {
    // Whatever a worker writes must not throw in the host.
    return UNKNOWN_NAMES;
  }
}
