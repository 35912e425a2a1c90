// Compiles fixtures/faults.c.

import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const SOURCE = fileURLToPath(new URL('../fixtures/faults.c', import.meta.url));

/** Returns the addon's path. Rust needs a C compiler to link, so there is one. */
export function buildFaultsAddon(directory) {
  const addon = join(directory, 'faults.node');
  const flags = process.platform === 'darwin' ? ['-undefined', 'dynamic_lookup'] : [];
  execFileSync(process.env.CC ?? 'cc', ['-shared', '-fPIC', '-w', ...flags, '-o', addon, SOURCE]);
  return addon;
}
