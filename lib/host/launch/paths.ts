// Finds the files that the host's flags name.

import { existsSync, statSync } from 'node:fs';
import { dirname, isAbsolute, resolve } from 'node:path';

import { currentDirectory, firstDirectory } from '../../shared/util/first-directory';

/** Under the permission model, even asking can throw. */
export function exists(path: string): boolean {
  try {
    return existsSync(path);
  } catch {
    return false;
  }
}

export function isFile(path: string): boolean {
  return exists(path) && statSync(path).isFile();
}

/**
 * Relative paths in the host's flags start from the directory that it was started in. Node does not
 * keep that, so these are the candidates, the likeliest first.
 */
export function startDirectories(): string[] {
  const found = [firstDirectory, currentDirectory(), process.env.PWD];
  for (let path = process.argv[1] ?? ''; path !== dirname(path);)
    found.push((path = dirname(path)));
  return [...new Set(found)].filter((path): path is string => !!path && isAbsolute(path));
}

export function findFromStart(path: string): string | undefined {
  return startDirectories()
    .map((directory) => resolve(directory, path))
    .find(exists);
}
