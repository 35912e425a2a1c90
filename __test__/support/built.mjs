// The built files. A checkout has the addon in dist/, and a release in a package of its own.

import fs from 'node:fs';
import { basename, join } from 'node:path';

import { packageRoot } from './index.mjs';

const dist = join(packageRoot, 'dist');

function addonIn(folder) {
  const name = fs.readdirSync(folder).find((file) => file.endsWith('.node'));
  return name && join(folder, name);
}

function addonOfRelease() {
  const scope = join(packageRoot, '../@sturdy-workers');
  const [platform] = fs.readdirSync(scope);
  return addonIn(join(scope, platform));
}

export const addonPath = addonIn(dist) ?? addonOfRelease();

/** Copies dist/ to `folder`, with the addon in it. */
export function copyDist(folder) {
  fs.cpSync(dist, folder, { recursive: true });
  fs.copyFileSync(addonPath, join(folder, basename(addonPath)));
}
