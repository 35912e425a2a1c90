// Runs the Rust tests, the type tests, and the Node tests on both transports.
// Arguments select Node test files by part of their name, and skip the rest.
// With STURDY_WORKERS_TEST_RELEASE=1, the first transport tests this build as a packed release.

import { installRelease } from './install-release.mjs';
import { secondPassArguments, testArguments, testEnvironment, TRANSPORTS } from './node-tests.mjs';
import { root, run } from './run.mjs';

function packAndInstall() {
  const tarballs = `${root}/target/trial-tarballs`;
  run(process.execPath, ['scripts/pack-release.mjs', 'dist', tarballs, '--partial']);
  return installRelease(tarballs);
}

const wanted = process.argv.slice(2);
const args = testArguments(wanted);
if (wanted.length === 0) {
  run('cargo', ['test', '--locked']);
  run(process.execPath, ['node_modules/typescript/bin/tsc', '-p', '__test__/types']);
}

const [first, second] = TRANSPORTS;
const isRelease = process.env.STURDY_WORKERS_TEST_RELEASE === '1';
const cwd = isRelease ? packAndInstall() : root;
console.log(`\nNode tests${isRelease ? ' of the installed release' : ''}, transport: ${first}`);
run(process.execPath, args, { cwd, env: testEnvironment(first) });

if (second) {
  console.log(`\nNode tests, transport: ${second}`);
  // Threads never use the socket, so the first pass has covered them.
  const env = { ...testEnvironment(second), STURDY_WORKERS_TEST_DRIVER: 'process' };
  run(process.execPath, wanted.length === 0 ? secondPassArguments(args) : args, { env });
}
