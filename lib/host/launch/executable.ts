// Finds the Node binary that a process worker runs.

import { statSync } from 'node:fs';
import { basename, delimiter, resolve } from 'node:path';

/** Makes a path independent of the host's working directory. A bare name stays as it is. */
export const anchorExecutable = (execPath: string): string =>
  basename(execPath) === execPath ? execPath : resolve(execPath);

/** As with `fork`, a bare name is looked up in the worker's PATH. */
export function findExecutable(execPath: string | undefined, env: Record<string, string>): string {
  if (execPath === undefined) return ownExecutable(env);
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

/** A binary that holds the application ignores a script, and would run the application again. */
function ownExecutable(env: Record<string, string>): string {
  const advice = "Set options.execPath to a Node binary, or use driver: 'thread'";
  // An application can turn this variable off, and nothing here could tell. So only its author sets it.
  if (process.versions.electron && !env.ELECTRON_RUN_AS_NODE) {
    throw new Error(
      `process.execPath is Electron, which would start the application again. ${advice}. If the application allows it, ELECTRON_RUN_AS_NODE=1 in options.env works too`,
    );
  }
  if (isSingleExecutable()) {
    throw new Error(
      `process.execPath is a single executable, which would start the application again. ${advice}`,
    );
  }
  return process.execPath;
}

/** Node's own kind, or one that `pkg` has made. */
function isSingleExecutable(): boolean {
  // Unlike `require`, this is safe from bundlers that do not know the module.
  const sea = process.getBuiltinModule?.('node:sea') as { isSea(): boolean } | undefined;
  return sea?.isSea() === true || 'pkg' in process;
}

function isProgram(path: string, onWindows: boolean): boolean {
  try {
    const stats = statSync(path);
    return stats.isFile() && (onWindows || (stats.mode & 0o111) !== 0);
  } catch {
    return false;
  }
}
