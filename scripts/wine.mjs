// Runs Windows programs on Debian 12, in a Wine prefix of this project's own.

import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, mkdirSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

import { root, run } from './run.mjs';

export const WINE_PACKAGES = ['wine', 'wine64', 'gcc-mingw-w64-x86-64'];
export const wineDirectory = join(root, 'target/wine');

const prefix = join(wineDirectory, 'prefix');
// Without the override, Wine offers to download .NET and a browser.
const wineEnv = { WINEPREFIX: prefix, WINEDEBUG: '-all', WINEDLLOVERRIDES: 'mscoree,mshtml=' };

/** Rust's standard library imports this function, and Wine 8 has only its older form. */
const PROCESS_PRNG = `
unsigned char SystemFunction036(void *buffer, unsigned long length);
__declspec(dllexport) int ProcessPrng(void *buffer, unsigned long long length) {
  return SystemFunction036(buffer, length);
}`;

export function compileDll(path, source) {
  const args = ['-shared', '-o', path, '-x', 'c', '-', '-ladvapi32'];
  run('x86_64-w64-mingw32-gcc', args, { input: source, stdio: ['pipe', 'inherit', 'inherit'] });
}

export function prepareWine() {
  const shim = join(prefix, 'drive_c/windows/system32/bcryptprimitives.dll');
  if (existsSync(shim)) return;
  mkdirSync(prefix, { recursive: true });
  // Node refuses to start on the Windows 7 that Wine claims to be at first.
  run('wine', ['winecfg', '-v', 'win10'], { env: { ...process.env, ...wineEnv } });
  if (!existsSync(shim)) compileDll(shim, PROCESS_PRNG);
}

/** Resolves to whether the program succeeded. Its output goes to this script's stdout. */
export async function runInWine(program, args, { cwd, env }) {
  // Node under Wine cannot write to a Unix pipe, so it writes to a file that this script follows.
  const log = join(wineDirectory, 'output.log');
  const [writer, reader] = [openSync(log, 'w'), openSync(log, 'r')];
  const follow = () => process.stdout.write(readFileSync(reader));
  const following = setInterval(follow, 200);
  const child = spawn('wine', [program, ...args], {
    cwd,
    env: { ...process.env, ...wineEnv, ...env },
    stdio: ['ignore', writer, writer],
  });
  const [code] = await once(child, 'exit');
  clearInterval(following);
  follow();
  closeSync(writer);
  closeSync(reader);
  return code === 0;
}

/** Ends whatever still runs in the prefix. */
export function stopWine() {
  spawnSync('wineserver', ['--kill'], { env: { ...process.env, ...wineEnv } });
}
