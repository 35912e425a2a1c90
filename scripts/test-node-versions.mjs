// Runs the Node tests on each supported Node, on both transports.
// Arguments that are numbers select major versions, and others select files by part of their name.

import { fetchNode } from './fetch-node.mjs';
import { runTestsOn, testArguments } from './node-tests.mjs';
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
  const runs = runTestsOn(node, args, { cwd: root, title: `on ${version}` });
  results.push(...runs.map((result) => ({ version, ...result })));
}
console.table(results);
