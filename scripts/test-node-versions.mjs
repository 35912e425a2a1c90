// Runs the Node tests on each supported Node, on both transports.
// Arguments that are numbers select major versions, and others select files by part of their name.

import { spawnSync } from 'node:child_process';
import { delimiter, dirname } from 'node:path';

import { fetchNode } from './fetch-node.mjs';
import { testArguments, testEnvironment, TRANSPORTS } from './node-tests.mjs';
import { root, run } from './run.mjs';

const MAJORS = ['20', '22', '24', '26'];

if (process.platform !== 'linux') throw new Error('This script fetches Node for Linux only.');
const isMajor = (word) => /^\d+$/.test(word);
const words = process.argv.slice(2);
const args = testArguments(words.filter((word) => !isMajor(word)));
run(process.execPath, ['scripts/build.mjs']);

const results = [];
for (const major of words.some(isMajor) ? words.filter(isMajor) : MAJORS) {
  const node = fetchNode(`linux-${process.arch}`, major);
  const version = String(run(node, ['--version'], { stdio: 'pipe' }).stdout).trim();
  const PATH = dirname(node) + delimiter + process.env.PATH;
  for (const transport of TRANSPORTS) {
    console.log(`\nNode ${version}, transport: ${transport}`);
    const env = { ...testEnvironment(transport), PATH };
    const { status } = spawnSync(node, args, { cwd: root, stdio: 'inherit', env });
    results.push({ version, transport, passed: status === 0 });
  }
}
console.table(results);
process.exitCode = results.every(({ passed }) => passed) ? 0 : 1;
