// Builds the addon for Windows and runs the Node tests on Windows Node under Wine, on both
// transports. Arguments select test files by part of their name.

import { cpSync, existsSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';

import { crossCargo, crossDirectory, needDebianPackages, RUST_PACKAGES } from './cross.mjs';
import { fetchNode } from './fetch-node.mjs';
import { testArguments, TRANSPORTS } from './node-tests.mjs';
import { root, run } from './run.mjs';
import * as wine from './wine.mjs';

const TARGET = 'x86_64-pc-windows-gnu';
const NODE_MAJOR = 20;

/** Returns the path of the library. It is a debug build, which also checks for overflows. */
function buildAddon() {
  // napi links against this library but looks up every symbol at run time, so an empty one does.
  const libnode = join(wine.wineDirectory, 'libnode.dll');
  mkdirSync(wine.wineDirectory, { recursive: true });
  if (!existsSync(libnode)) wine.compileDll(libnode, '');
  const env = { LIBNODE_PATH: wine.wineDirectory, CARGO_PROFILE_DEV_DEBUG: 'false' };
  crossCargo('build', [TARGET], { env });
  return join(crossDirectory, TARGET, 'debug/sturdy_workers.dll');
}

/** The tests run in a copy of the package, so that this build never gets into a tarball. */
function stagePackage(addon) {
  const stage = join(wine.wineDirectory, 'package');
  rmSync(stage, { recursive: true, force: true });
  for (const name of ['package.json', 'index.d.ts', 'dist', '__test__', 'examples']) {
    if (existsSync(join(root, name)))
      cpSync(join(root, name), join(stage, name), { recursive: true });
  }
  cpSync(addon, join(stage, 'dist/sturdy-workers.win32-x64-msvc.node'));
  return stage;
}

const args = testArguments(process.argv.slice(2));
needDebianPackages([...RUST_PACKAGES, ...wine.WINE_PACKAGES]);
run(process.execPath, ['scripts/build.mjs']);
const cwd = stagePackage(buildAddon());
const node = fetchNode('win-x64', NODE_MAJOR);
wine.prepareWine();
for (const transport of TRANSPORTS) {
  console.log(`\nNode tests under Wine, transport: ${transport}`);
  const env = { STURDY_WORKERS_TRANSPORT: transport };
  if (!(await wine.runInWine(node, args, { cwd, env }))) process.exitCode = 1;
}
wine.stopWine();
