// Builds the addon for Linux arm64 and runs the Node tests under qemu-user, on both transports.
// Arguments select test files by part of their name.

import { join } from 'node:path';

import { crossBuild, needDebianPackages, RUST_PACKAGES } from './cross.mjs';
import { fetchNode } from './fetch-node.mjs';
import { runTestsOn, testArguments } from './node-tests.mjs';
import { COMPILER, QEMU_PACKAGES, wrapForQemu } from './qemu.mjs';
import { root } from './run.mjs';
import { stagePackage } from './stage-package.mjs';

const TARGET = 'aarch64-unknown-linux-gnu';
const NODE_MAJOR = 20;
const MINUTES_PER_FILE = 30;

const directory = join(root, 'target/arm64');

const args = testArguments(process.argv.slice(2), MINUTES_PER_FILE);
needDebianPackages([...RUST_PACKAGES, ...QEMU_PACKAGES]);
const built = crossBuild(TARGET, { CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER: COMPILER });
const cwd = await stagePackage(directory, 'linux-arm64-gnu', join(built, 'libsturdy_workers.so'));
process.env.CC = COMPILER;
const node = wrapForQemu(fetchNode('linux-arm64', NODE_MAJOR), join(directory, 'bin'));
process.env.STURDY_WORKERS_TEST_EMULATOR = 'qemu';
// Under emulation, the default of 200 takes six minutes.
process.env.THREAD_ROUNDS ??= '20';
runTestsOn(node, args, { cwd, title: 'on arm64 under qemu' });
