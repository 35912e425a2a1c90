// Which Node tests to run, and how.

import { readdirSync } from 'node:fs';
import { join } from 'node:path';

import { root } from './run.mjs';

const forced = process.env.STURDY_WORKERS_TRANSPORT;
export const TRANSPORTS = forced ? [forced] : ['shm', 'socket'];

/** Node's arguments for the test files with one of `wanted` in their name, or for all of them. */
export function testArguments(wanted) {
  const files = readdirSync(join(root, '__test__'))
    .filter((name) => name.endsWith('.test.mjs'))
    .filter((name) => wanted.length === 0 || wanted.some((part) => name.includes(part)))
    .map((name) => `__test__/${name}`);
  if (files.length === 0) throw new Error(`No test file matches ${wanted.join(', ')}`);
  const flags = ['--test', '--test-reporter=spec', '--test-concurrency=2', '--test-timeout=300000'];
  return [...flags, ...files];
}
