// For the scripts that generate checked-in files. With --check they only fail on a drift.

import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { root } from './run.mjs';

/** `file` is relative to the project's root. `source` names what it is generated from. */
export function writeOrCheck(file, text, source) {
  const path = join(root, file);
  if (existsSync(path) && readFileSync(path, 'utf8').replaceAll('\r\n', '\n') === text) return;
  if (!process.argv.includes('--check')) return writeFileSync(path, text);
  console.error(`${file} does not match ${source}. Run \`npm run types\`.`);
  process.exitCode = 1;
}
