import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';

import { root, run } from './run.mjs';

/**
 * Returns the path of a Node binary from the npm package `node-<platform>`, such as `linux-x64` or
 * `win-x64`. The newest of that major version is fetched once, and kept under target/.
 */
export function fetchNode(platform, major) {
  const directory = join(root, `target/node/${platform}-${major}`);
  const binary = join(directory, platform.startsWith('win') ? 'bin/node.exe' : 'bin/node');
  if (existsSync(binary)) return binary;

  const download = `${directory}.download`;
  rmSync(download, { recursive: true, force: true });
  mkdirSync(download, { recursive: true });
  // Unlike an install, packing does not mind that the package is for another system.
  const { stdout } = run('npm', ['pack', '--loglevel=warn', `node-${platform}@${major}`], {
    cwd: download,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  run('tar', ['-xzf', String(stdout).trim()], { cwd: download });
  rmSync(directory, { recursive: true, force: true });
  renameSync(join(download, 'package'), directory);
  rmSync(download, { recursive: true });
  return binary;
}
