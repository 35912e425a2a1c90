// Builds everything in dist/, first installing the development dependencies if they are missing.

import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';

import { buildAddon } from './build-addon.mjs';
import { root, run } from './run.mjs';

if (!existsSync(join(root, 'node_modules/esbuild'))) {
  // npm passes its own mode down, and a global or dry-run install would install nothing here.
  const env = { ...process.env, npm_config_global: 'false', npm_config_dry_run: 'false' };
  run('npm', ['ci', '--ignore-scripts', '--include=dev'], { env, stdio: ['ignore', 2, 2] });
}
mkdirSync(join(root, 'dist'), { recursive: true });
buildAddon();
const { buildJavaScript } = await import('./build-js.mjs');
await buildJavaScript();
