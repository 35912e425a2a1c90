// Builds everything in dist/, first installing the development dependencies if they are missing.

import { buildAddon } from './build-addon.mjs';
import { prepareBuild } from './run.mjs';

prepareBuild();
buildAddon();
const { buildJavaScript } = await import('./build-js.mjs');
await buildJavaScript();
