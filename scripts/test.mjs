// Runs the Rust tests, the type tests, and the Node tests on both transports.
// Arguments select Node test files by part of their name, and skip the rest.

import { readdirSync } from 'node:fs';
import { join } from 'node:path';

import { root, run } from './run.mjs';

const wanted = process.argv.slice(2);
const files = readdirSync(join(root, '__test__'))
  .filter((name) => name.endsWith('.test.mjs'))
  .filter((name) => wanted.length === 0 || wanted.some((part) => name.includes(part)))
  .map((name) => join('__test__', name));
if (files.length === 0) throw new Error(`No test file matches ${wanted.join(', ')}`);

if (wanted.length === 0) {
  run('cargo', ['test', '--locked']);
  run(process.execPath, ['node_modules/typescript/bin/tsc', '-p', '__test__/types']);
}
const forced = process.env.STURDY_WORKERS_TRANSPORT;
for (const transport of forced ? [forced] : ['shm', 'socket']) {
  console.log(`\nNode tests, transport: ${transport}`);
  const flags = ['--test', '--test-reporter=spec', '--test-concurrency=2', '--test-timeout=300000'];
  run(process.execPath, [...flags, ...files], {
    env: { ...process.env, STURDY_WORKERS_TRANSPORT: transport },
  });
}
