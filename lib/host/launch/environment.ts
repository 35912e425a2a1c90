// A worker's environment variables.

import { IDENTITY_VARIABLE } from '../../shared/bridge/identity';
import { CHANNEL_VARIABLE } from '../../shared/bridge/protocol';

type Overrides = Record<string, string | undefined>;

const keyOf = (name: string): string => (process.platform === 'win32' ? name.toUpperCase() : name);

/** All but NODE_OPTIONS, which is planned with the other flags. */
export function environment(overrides: Overrides): Record<string, string> {
  const inherited = { ...process.env };
  // With this, a script that imports node:test would report to the host's test runner.
  delete inherited.NODE_TEST_CONTEXT;
  delete inherited[CHANNEL_VARIABLE];
  delete inherited[IDENTITY_VARIABLE];
  const merged = new Map<string, [string, string]>();
  for (const [name, value] of [...Object.entries(inherited), ...Object.entries(overrides)]) {
    if (value === undefined) merged.delete(keyOf(name));
    else merged.set(keyOf(name), [name, value]);
  }
  merged.delete('NODE_OPTIONS');
  return Object.fromEntries(merged.values());
}

/** Undefined if the host's apply, which they also do when `overrides` has a copy of them. */
export function givenNodeOptions(overrides: Overrides): string | undefined {
  const entry = Object.entries(overrides).findLast(([name]) => keyOf(name) === 'NODE_OPTIONS');
  return !entry || entry[1] === process.env.NODE_OPTIONS ? undefined : (entry[1] ?? '');
}
