// Breaks the supervisor's main rules one at a time, and checks that the tests notice.
// .cargo/mutants.toml lists the files. Arguments go to cargo-mutants, such as `--re blame`.

import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import { root, run } from './run.mjs';

const VERSION = '27.1.0';
/** A few mutants change nothing that can be seen, such as `<` to `<=` between unequal values. */
const LEAST_CAUGHT_PERCENT = 95;
/** cargo-mutants' exit codes for a whole run: all caught, some missed, and some timed out. */
const FINISHED = [0, 2, 3];

if (spawnSync('cargo', ['mutants', '--version']).status !== 0)
  run('cargo', ['install', '--locked', `cargo-mutants@${VERSION}`]);

const args = ['mutants', '--output', 'target', ...process.argv.slice(2)];
const { status } = spawnSync('cargo', args, { cwd: root, stdio: 'inherit' });
if (!FINISHED.includes(status)) process.exit(status ?? 1);

const { caught, timeout, missed } = JSON.parse(
  readFileSync(join(root, 'target/mutants.out/outcomes.json'), 'utf8'),
);
const percent = (100 * (caught + timeout)) / (caught + timeout + missed);
console.log(`${percent.toFixed(1)}% of the viable mutants were caught.`);
if (!(percent >= LEAST_CAUGHT_PERCENT)) process.exit(1);
