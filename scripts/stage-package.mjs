// Tests for another platform run in a copy of the package, so that their build of the addon never
// gets into a tarball.

import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';

import { prepareBuild, root } from './run.mjs';

const COPIED = ['package.json', 'index.d.ts', 'dist', '__test__', 'examples'];

/** Builds the JavaScript, copies the package into `directory`, and returns the copy's path. */
export async function stagePackage(directory, platform, addon) {
  prepareBuild();
  const { buildJavaScript } = await import('./build-js.mjs');
  await buildJavaScript();

  const stage = join(directory, 'package');
  rmSync(stage, { recursive: true, force: true });
  // Without this machine's addon, the tests cannot pass on that by mistake.
  const filter = (path) => !path.endsWith('.node');
  // The tests of user code load fake timers from the package's own directory.
  for (const name of [...COPIED, 'node_modules/@sinonjs'])
    cpSync(join(root, name), join(stage, name), { recursive: true, filter });
  cpSync(addon, join(stage, `dist/sturdy-workers.${platform}.node`));
  return stage;
}
