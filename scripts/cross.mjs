// Compiles for other systems on Debian 12. Debian's Rust comes with the standard library's source,
// so it can build that library for any target without downloading one.

import { spawnSync } from 'node:child_process';
import { existsSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';

import { root, run } from './run.mjs';

const crossDirectory = join(root, 'target/cross');
export const RUST_PACKAGES = ['rustc-web', 'cargo-web', 'rust-web-src'];

function isInstalled(name) {
  const { stdout } = spawnSync('dpkg-query', ['--show', '--showformat=${db:Status-Status}', name]);
  return String(stdout) === 'installed';
}

/** Installs what is missing if this is root, and otherwise says what to install. */
export function needDebianPackages(names) {
  const missing = names.filter((name) => !isInstalled(name));
  if (missing.length === 0) return;
  const install = ['install', '--yes', '--no-install-recommends', ...missing];
  if (process.getuid?.() !== 0) {
    console.error(`This script runs on Debian 12, after: sudo apt-get ${install.join(' ')}`);
    process.exit(1);
  }
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  run('apt-get', ['update', '-qq'], { env });
  run('apt-get', ['-qq', ...install], { env });
}

/** Unpacks wheels from PyPI into `directory` unless it exists. `flags` are pip's. */
export function needWheels(directory, requirements, flags = []) {
  if (existsSync(directory)) return;
  needDebianPackages(['python3-pip']);
  const download = `${directory}.download`;
  rmSync(download, { recursive: true, force: true });
  const install = ['install', '--quiet', '--no-deps', '--no-compile', '--only-binary=:all:'];
  run('pip3', [...install, `--target=${download}`, ...flags, ...requirements], {
    env: { ...process.env, PIP_ROOT_USER_ACTION: 'ignore' },
  });
  renameSync(download, directory);
}

/** Runs a subcommand of Cargo, such as `build` or `clippy`. `flags` go after the targets. */
export function crossCargo(subcommand, targets, { flags = [], env } = {}) {
  const args = ['--locked', '-Zbuild-std', ...targets.map((target) => `--target=${target}`)];
  // Cargo would find rustup's clippy before Debian's.
  const command = subcommand === 'clippy' ? '/usr/bin/cargo-clippy' : '/usr/bin/cargo';
  run(command, [subcommand, ...args, ...flags], {
    env: {
      ...process.env,
      CARGO: '/usr/bin/cargo',
      RUSTC: '/usr/bin/rustc',
      // Building the standard library is an unstable feature.
      RUSTC_BOOTSTRAP: '1',
      CARGO_TARGET_DIR: crossDirectory,
      ...env,
    },
  });
}

/**
 * Builds the addon, and returns the directory that holds it. It is a debug build, which also checks
 * for overflows.
 */
export function crossBuild(target, env, subcommand = 'build') {
  crossCargo(subcommand, [target], { env: { CARGO_PROFILE_DEV_DEBUG: 'false', ...env } });
  return join(crossDirectory, target, 'debug');
}
