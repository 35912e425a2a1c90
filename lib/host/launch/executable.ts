// Finds the Node binary that a process worker runs.

import { statSync } from 'node:fs';
import { basename, delimiter, resolve } from 'node:path';

/** Makes a path independent of the host's working directory. A bare name stays as it is. */
export const anchorExecutable = (execPath: string): string =>
  basename(execPath) === execPath ? execPath : resolve(execPath);

/** As with `fork`, a bare name is looked up in the worker's PATH. */
export function findExecutable(execPath: string | undefined, env: Record<string, string>): string {
  if (execPath === undefined) return process.execPath;
  if (basename(execPath) !== execPath) return execPath;
  const onWindows = process.platform === 'win32';
  const variable = onWindows ? Object.keys(env).find((name) => /^path$/i.test(name)) : 'PATH';
  const names = onWindows ? [execPath, `${execPath}.exe`] : [execPath];
  const found = (env[variable ?? ''] ?? '')
    .split(delimiter)
    .filter((directory) => directory !== '')
    .flatMap((directory) => names.map((name) => resolve(directory, name)))
    .find((path) => isProgram(path, onWindows));
  if (found) return found;
  throw new Error(`options.execPath is '${execPath}', but no such program is in the PATH`);
}

function isProgram(path: string, onWindows: boolean): boolean {
  try {
    const stats = statSync(path);
    return stats.isFile() && (onWindows || (stats.mode & 0o111) !== 0);
  } catch {
    return false;
  }
}
