// Links the addon for macOS on Debian 12, with Zig's linker and its list of what macOS's C library
// exports. Nothing is run. Arguments select architectures: arm64, x64.

import { copyFileSync, existsSync, symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';

import { crossBuild, needDebianPackages, needWheels, RUST_PACKAGES } from './cross.mjs';
import { root, run } from './run.mjs';

const TARGETS = { arm64: 'aarch64-apple-darwin', x64: 'x86_64-apple-darwin' };
const WHEELS = ['ziglang==0.15.2', 'cargo-zigbuild==0.24.0'];

const directory = join(root, 'target/macos');
const tools = join(directory, WHEELS.join('_').replaceAll('==', '-'));

/** Returns the path of the library. */
function buildAddon(target) {
  // rustc strips a macOS library with this tool, which Debian's Rust leaves out.
  const objcopy = join(tools, 'bin/rust-objcopy');
  if (!existsSync(objcopy)) symlinkSync('/usr/bin/llvm-objcopy', objcopy);
  const env = {
    PATH: [join(tools, 'bin'), process.env.PATH].join(delimiter),
    CARGO_ZIGBUILD_ZIG_PATH: join(tools, 'ziglang/zig'),
    CARGO_ZIGBUILD_CACHE_DIR: join(directory, 'cache'),
    ZIG_GLOBAL_CACHE_DIR: join(directory, 'cache'),
  };
  return join(crossBuild(target, env, 'zigbuild'), 'libsturdy_workers.dylib');
}

/** napi has the linker accept any unknown symbol, so a link that succeeds proves little by itself. */
function checkSymbols(addon) {
  const { stdout } = run('llvm-nm', ['-m', '--extern-only', addon], {
    stdio: ['ignore', 'pipe', 'inherit'],
    maxBuffer: 2 ** 28,
  });
  const symbols = String(stdout).split('\n');
  if (!symbols.some((line) => /__text\).* _napi_register_module_v1$/.test(line)))
    throw new Error(`${addon} does not export the function that Node calls to load it.`);
  const imports = symbols.filter((line) => line.includes('(undefined)'));
  const unknown = imports.filter((line) => !line.includes('(from lib'));
  if (unknown.length > 0)
    throw new Error(`${addon} needs symbols that macOS does not have:\n${unknown.join('\n')}`);
  console.log(`${addon}: all ${imports.length} imports are in the system's libraries`);
}

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(TARGETS);
const unknown = wanted.find((arch) => !Object.hasOwn(TARGETS, arch));
if (unknown !== undefined) throw new Error(`Expected arm64 or x64, but got '${unknown}'.`);
needDebianPackages([...RUST_PACKAGES, 'llvm']);
needWheels(tools, WHEELS);
for (const arch of wanted) {
  const addon = join(directory, `sturdy-workers.darwin-${arch}.node`);
  copyFileSync(buildAddon(TARGETS[arch]), addon);
  checkSymbols(addon);
}
