// Which Node tests to run, and how.

import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';

import { root } from './run.mjs';

const forced = process.env.STURDY_WORKERS_TRANSPORT;
export const TRANSPORTS = forced ? [forced] : ['shm', 'socket'];

/**
 * These files test what the transports do differently: moving bytes and handles, holding back a fast
 * writer, knowing whether a call started, and reading what a dying process wrote last. The others test
 * what is above or beside the channel, so one transport is enough for them.
 */
const ON_EVERY_TRANSPORT = [
  'cancel',
  'channel',
  'close',
  'crashes',
  'freeing',
  'frozen',
  'host-calls',
  'host-exit',
  'input',
  'messages',
  'pool',
  'retry',
  'shared-buffers',
  'stacks',
  'stream-endings',
  'streams',
  'supervision',
  'transport',
  'uncaught',
  'values',
  'values-memory',
].map((name) => `__test__/${name}.test.mjs`);

/** `args` without the files that need no second transport. */
export function secondPassArguments(args) {
  return args.filter((word) => word.startsWith('--') || ON_EVERY_TRANSPORT.includes(word));
}

/** No Node test uses TLS, and loading extra certificates can triple the cost of starting Node. */
export function testEnvironment(transport) {
  return { ...process.env, NODE_EXTRA_CA_CERTS: undefined, STURDY_WORKERS_TRANSPORT: transport };
}

/** The names of the test files in `directory` that have one of `wanted` in them, or of all. */
export function testFiles(directory, wanted) {
  const files = readdirSync(directory)
    .filter((name) => name.endsWith('.test.mjs'))
    .filter((name) => wanted.length === 0 || wanted.some((part) => name.includes(part)));
  if (files.length === 0) throw new Error(`No test file matches ${wanted.join(', ')}`);
  return files;
}

export function runnerFlags({ concurrency, minutesPerFile }) {
  return [
    '--test',
    '--test-reporter=spec',
    `--test-concurrency=${concurrency}`,
    `--test-timeout=${minutesPerFile * 60_000}`,
  ];
}

/** Node's arguments for the wanted files of the main suite. */
export function testArguments(wanted, minutesPerFile = 5) {
  const files = testFiles(join(root, '__test__'), wanted).map((name) => `__test__/${name}`);
  return [...runnerFlags({ concurrency: 2, minutesPerFile }), ...files];
}

/** Runs another Node on each transport, and returns the results. A failure fails this script. */
export function runTestsOn(node, args, { cwd, title }) {
  const PATH = dirname(node) + delimiter + process.env.PATH;
  return TRANSPORTS.map((transport) => {
    console.log(`\nNode tests ${title}, transport: ${transport}`);
    const env = { ...testEnvironment(transport), PATH };
    const { status, signal, error } = spawnSync(node, args, { cwd, env, stdio: 'inherit' });
    if (error || signal) console.error(`${node} failed: ${error?.message ?? signal}`);
    if (status !== 0) process.exitCode = 1;
    return { transport, passed: status === 0 };
  });
}
