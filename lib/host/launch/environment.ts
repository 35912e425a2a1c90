// A worker's environment variables.

import { IDENTITY_VARIABLE } from '../../shared/bridge/identity';
import { CHANNEL_VARIABLE } from '../../shared/bridge/protocol';
import type { Variables } from '../options/env';

const keyOf = (name: string): string => (process.platform === 'win32' ? name.toUpperCase() : name);

/** All but NODE_OPTIONS, which is planned with the other flags. */
export function environment(host: Variables, overrides: Variables): Record<string, string> {
  const inherited = { ...host };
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
export function givenNodeOptions(host: Variables, overrides: Variables): string | undefined {
  const entry = nodeOptionsIn(overrides);
  return !entry || entry[1] === nodeOptionsIn(host)?.[1] ? undefined : (entry[1] ?? '');
}

const nodeOptionsIn = (variables: Variables): [string, string | undefined] | undefined =>
  Object.entries(variables).findLast(([name]) => keyOf(name) === 'NODE_OPTIONS');
