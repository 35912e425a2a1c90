// The working directory when this package was loaded, which is usually before any `chdir`.

/** Undefined if it has been deleted. */
export function currentDirectory(): string | undefined {
  try {
    return process.cwd();
  } catch {
    return undefined;
  }
}

export const firstDirectory = currentDirectory();
