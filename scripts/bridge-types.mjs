// Generates the boundary's TypeScript side, in lib/shared/bridge/, from src/bindings/typescript.rs.
// With --check it only fails if the two have drifted apart. It shares its build with `cargo test`.

import { join } from 'node:path';

import { format, resolveConfig } from 'prettier';

import { writeOrCheck } from './generated.mjs';
import { root, run } from './run.mjs';

function describeBoundary() {
  const test = ['--exact', 'bindings::typescript::describe', '--ignored', '--nocapture'];
  const { stdout } = run('cargo', ['test', '--locked', '--lib', '--quiet', '--', ...test], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const [, json] = String(stdout).match(/^BOUNDARY (.+)$/m) ?? [];
  if (!json) throw new Error(`The core did not describe its boundary:\n${stdout}`);
  return JSON.parse(json);
}

/** napi-derive lists a class and its methods as separate items. */
function declareAddon(items) {
  const methodsOf = (name) =>
    items.filter((item) => item.kind === 'impl' && item.name === name).map((item) => item.def);
  const declare = ({ kind, name, def }) => {
    if (kind === 'fn') return `export declare ${def}`;
    if (kind === 'interface') return `export interface ${name} {\n${def}\n}`;
    if (kind === 'struct')
      return `export declare class ${name} {\n${[def, ...methodsOf(name)].join('\n')}\n}`;
    throw new Error(`${name} is a napi item of kind '${kind}', which this script cannot declare`);
  };
  return items
    .filter((item) => item.kind !== 'impl')
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .map((item) => item.js_doc + declare(item))
    .join('\n\n');
}

/** Imports those of `source`'s exports that `code` mentions outside its comments. */
function importsFor(code, source, specifier) {
  const words = new Set(code.replaceAll(/\/\*.*?\*\//gs, '').match(/\w+/g));
  const exported = [...source.matchAll(/^export (?:type|const enum) (\w+)/gm)];
  const names = exported.map(([, name]) => name).filter((name) => words.has(name));
  return `import type { ${names.sort().join(', ')} } from '${specifier}';\n`;
}

async function generate(name, summary, code) {
  const file = `lib/shared/bridge/${name}.ts`;
  const filepath = join(root, file);
  const text = `// Generated from src/ by \`npm run types\`. Do not edit.\n// ${summary}\n\n${code}`;
  writeOrCheck(file, await format(text, { ...(await resolveConfig(filepath)), filepath }), 'src/');
}

const { addon, protocol, records, settings } = describeBoundary();
const declarations = declareAddon(addon);
const imports =
  importsFor(declarations, protocol, './protocol') +
  importsFor(declarations, settings, './settings');

await generate('addon', 'What the addon exports (`src/bindings`).', `${imports}\n${declarations}`);
await generate('protocol', 'The numbers that JavaScript and the core agree on.', protocol);
await generate('records', 'The JSON that the core sends.', records);
await generate(
  'settings',
  'What the core is given. Times are in milliseconds, and a time or a limit may be Infinity.',
  settings,
);
