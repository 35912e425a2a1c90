// Generates index.d.ts from lib/. With --check it only fails if the two have drifted apart.

import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { generateDtsBundle } from 'dts-bundle-generator';

import { root } from './run.mjs';

const output = { noBanner: true, exportReferencedTypes: false };
const [declarations] = generateDtsBundle([{ filePath: join(root, 'lib/index.ts'), output }], {
  preferredConfigPath: join(root, 'tsconfig.json'),
});
const header = '// Generated from lib/ by `npm run types`.\n/// <reference types="node" />\n\n';
const text = header + declarations.replaceAll('\r\n', '\n');
const path = join(root, 'index.d.ts');

if (!process.argv.includes('--check')) {
  writeFileSync(path, text);
} else if (readFileSync(path, 'utf8').replaceAll('\r\n', '\n') !== text) {
  console.error('index.d.ts does not match lib/. Run `npm run types`.');
  process.exit(1);
}
