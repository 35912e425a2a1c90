// Installs the tarballs of a release, and runs every Node test against them on both transports.
// Usage: node scripts/test-release.mjs <folder of tarballs> [part of a test file's name ...]

import { installRelease } from './install-release.mjs';
import { runTestsOn, testArguments } from './node-tests.mjs';

const [folder, ...wanted] = process.argv.slice(2);
if (!folder) throw new Error('Name the folder that scripts/pack-release.mjs wrote.');
const args = testArguments(wanted);
const cwd = installRelease(folder);
runTestsOn(process.execPath, args, { cwd, title: 'of the installed release' });
