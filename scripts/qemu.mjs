// Runs arm64 programs on Debian 12 under qemu-user. Nothing is registered with the kernel, so it
// cannot start an arm64 binary: each has to be started through a wrapper.

import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';

import { run } from './run.mjs';

export const COMPILER = 'aarch64-linux-gnu-gcc';
export const QEMU_PACKAGES = [
  'qemu-user',
  'gcc-aarch64-linux-gnu',
  'libc6-dev-arm64-cross',
  'libstdc++6-arm64-cross',
];

const SYSROOT = '/usr/aarch64-linux-gnu';

/** Node takes `process.execPath` from this link, and starts workers and test files by that path. */
const READLINK = `
#include <fcntl.h>
#include <string.h>
#include <unistd.h>
ssize_t readlink(const char *path, char *buffer, size_t size) {
  if (strcmp(path, "/proc/self/exe") != 0) return readlinkat(AT_FDCWD, path, buffer, size);
  size_t length = strnlen(WRAPPER, size);
  memcpy(buffer, WRAPPER, length);
  return length;
}`;

const quote = (word) => `'${word.replaceAll("'", "'\\''")}'`;

/** Returns the path of a script in `directory`. It runs `program`, which takes the script for itself. */
export function wrapForQemu(program, directory) {
  mkdirSync(directory, { recursive: true });
  const wrapper = join(directory, basename(program));
  const shim = `${wrapper}.so`;
  const define = `-DWRAPPER=${JSON.stringify(wrapper)}`;
  run(COMPILER, ['-shared', '-fPIC', define, '-o', shim, '-x', 'c', '-'], {
    input: READLINK,
    stdio: ['pipe', 'inherit', 'inherit'],
  });
  // Emulating pointer authentication is slow, and this processor has none.
  const qemu = ['/usr/bin/qemu-aarch64', '-cpu', 'neoverse-n1', '-L', SYSROOT];
  // Unlike LD_PRELOAD, the loader's option does not reach the x64 programs that tests start.
  const loader = [`${SYSROOT}/lib/ld-linux-aarch64.so.1`, '--preload', shim];
  const command = [...qemu, ...loader, program].map(quote).join(' ');
  writeFileSync(wrapper, `#!/bin/sh\nexec ${command} "$@"\n`, { mode: 0o755 });
  return wrapper;
}
