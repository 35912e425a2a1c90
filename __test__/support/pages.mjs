// Reads the Markdown pages for the tests that check them.

import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

import { packageRoot, projectRoot } from './index.mjs';

/** The declarations come from the package under test, which may be an installed release. */
const locate = (path) =>
  join(/^(dist|index\.d\.ts)\b/.test(path) ? packageRoot : projectRoot, path);

export const README = 'README.md';
export const exists = (path) => fs.existsSync(locate(path));
export const read = (path) => fs.readFileSync(locate(path), 'utf8').replaceAll('\r\n', '\n');
export const list = (folder) => (exists(folder) ? fs.readdirSync(locate(folder)) : []);

export const skip =
  (process.env.STURDY_WORKERS_TRANSPORT === 'socket' && 'the transport makes no difference') ||
  (!exists('node_modules/typescript') && 'typescript is not installed here');
const require = createRequire(import.meta.url);

export const descendants = (node) => [node, ...(node.children ?? []).flatMap(descendants)];

export async function parsePage(path, text = read(path)) {
  const { markdown } = require('prettier/plugins/markdown').parsers;
  return { path, nodes: descendants(await markdown.parse(text)) };
}

export const docsPaths = () =>
  list('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`);

/** A block that starts with `// name.ts` is the file of that name. */
export const fileNameOf = (code) => code.match(/^\/\/ ([\w.-]+\.[cm]?ts)\b/)?.[1];

/**
 * The program above a page's first section: its files by name, its shell commands and its output.
 * A json block is its package.json.
 */
export function openingProgram({ nodes }) {
  const end = nodes.findIndex(({ type, depth }) => type === 'heading' && depth > 1);
  const program = { files: new Map(), commands: [], output: undefined };
  for (const { type, lang, value } of end === -1 ? nodes : nodes.slice(0, end)) {
    if (type !== 'code') continue;
    if (lang === 'sh') program.commands.push(...value.split('\n'));
    else if (lang === 'text') program.output = value;
    else if (lang === 'json') program.files.set('package.json', value);
    else if (fileNameOf(value)) program.files.set(fileNameOf(value), value);
  }
  return program;
}
