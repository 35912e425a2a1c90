// Helpers for the scripts in this folder.

import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

/** Runs a command in the project's root, and ends this script if it fails. */
export function run(command, args, options = {}) {
  // On Windows npm is a batch file, which only a shell can run.
  const shell = process.platform === 'win32' && command === 'npm';
  const result = spawnSync(command, args, { cwd: root, stdio: 'inherit', shell, ...options });
  if (result.error?.code === 'ENOENT')
    console.error(`'${command}' is needed, but is not on the PATH.`);
  else if (result.error) console.error(result.error.message);
  if (result.status !== 0) process.exit(result.status ?? 1);
  return result;
}

/** Makes dist/, and installs the development dependencies if missing. build-js.mjs imports them. */
export function prepareBuild() {
  if (!existsSync(join(root, 'node_modules/esbuild'))) {
    // npm passes its own mode down, and a global or dry-run install would install nothing here.
    const env = { ...process.env, npm_config_global: 'false', npm_config_dry_run: 'false' };
    run('npm', ['ci', '--ignore-scripts', '--include=dev'], { env, stdio: ['ignore', 2, 2] });
  }
  mkdirSync(join(root, 'dist'), { recursive: true });
}
