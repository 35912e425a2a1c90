// Tests `sturdy-workers/bullmq`: its types, then its behaviour with a real redis-server.
// Arguments select test files by part of their name, and skip the types.

import { join } from 'node:path';

import { runnerFlags, testFiles } from './node-tests.mjs';
import { root, run } from './run.mjs';

const FOLDER = '__test__/bullmq';
const wanted = process.argv.slice(2);
const files = testFiles(join(root, FOLDER), wanted).map((name) => `${FOLDER}/${name}`);

run('redis-server', ['--version']);
if (wanted.length === 0) run(process.execPath, ['node_modules/typescript/bin/tsc', '-p', FOLDER]);
// These tests mostly wait for locks to run out, so more of them than there are cores run at once.
const flags = runnerFlags({ concurrency: 3, minutesPerFile: 2 });
run(process.execPath, [...flags, ...files]);
