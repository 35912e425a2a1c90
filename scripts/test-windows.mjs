// Builds the addon for Windows and runs the Node tests on Windows Node under Wine, on both
// transports. Arguments select test files by part of their name.

import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';

import { crossBuild, needDebianPackages, RUST_PACKAGES } from './cross.mjs';
import { fetchNode } from './fetch-node.mjs';
import { testArguments, testEnvironment, TRANSPORTS } from './node-tests.mjs';
import { stagePackage } from './stage-package.mjs';
import * as wine from './wine.mjs';

const TARGET = 'x86_64-pc-windows-gnu';
const NODE_MAJOR = 20;

/** Returns the path of the library. */
function buildAddon() {
  // napi links against this library but looks up every symbol at run time, so an empty one does.
  const libnode = join(wine.wineDirectory, 'libnode.dll');
  mkdirSync(wine.wineDirectory, { recursive: true });
  if (!existsSync(libnode)) wine.compileDll(libnode, '');
  return join(crossBuild(TARGET, { LIBNODE_PATH: wine.wineDirectory }), 'sturdy_workers.dll');
}

const args = testArguments(process.argv.slice(2));
needDebianPackages([...RUST_PACKAGES, ...wine.WINE_PACKAGES]);
const cwd = await stagePackage(wine.wineDirectory, 'win32-x64-msvc', buildAddon());
const node = fetchNode('win-x64', NODE_MAJOR);
wine.prepareWine();
for (const transport of TRANSPORTS) {
  console.log(`\nNode tests under Wine, transport: ${transport}`);
  const env = testEnvironment(transport);
  if (!(await wine.runInWine(node, args, { cwd, env }))) process.exitCode = 1;
}
wine.stopWine();
