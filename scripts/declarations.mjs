// Generates index.d.ts from lib/. With --check it only fails if the two have drifted apart.

import { join } from 'node:path';

import { generateDtsBundle } from 'dts-bundle-generator';

import { writeOrCheck } from './generated.mjs';
import { root } from './run.mjs';

const output = { noBanner: true, exportReferencedTypes: false };
const [declarations] = generateDtsBundle([{ filePath: join(root, 'lib/index.ts'), output }], {
  preferredConfigPath: join(root, 'tsconfig.json'),
});
const header = '// Generated from lib/ by `npm run types`.\n/// <reference types="node" />\n\n';
writeOrCheck('index.d.ts', header + declarations.replaceAll('\r\n', '\n'), 'lib/');
