// What the server rows send, and how often.

import { randomBytes } from 'node:crypto';
import fs from 'node:fs';

const read = (path) => fs.readFileSync(new URL(path, import.meta.url), 'utf8');

const smallObjects = () => ({
  valueFor: (id) => ({ id, name: 'thumbnail', width: 640, height: 480, sharpen: true }),
  isEcho: (reply, sent) => reply.id === sent.id,
});

const repeated = (value, isEcho) => ({ valueFor: () => value, isEcho });
const hasSameEnd = (reply, sent) => reply.length === sent.length && reply.at(-1) === sent.at(-1);

/** Like most real pages, it has a few characters beyond Latin-1. */
function page() {
  const item = (id) =>
    `<li class="product"><a href="/products/${id}" title="Product ${id}">Product ${id}</a> – ${id % 90}.99 €</li>\n`;
  let html = '<!doctype html>\n<ul>\n';
  for (let id = 0; html.length < 40_000; id++) html += item(id);
  return `${html}</ul>\n`;
}

const mesh = () => ({
  name: 'mesh',
  vertices: Float32Array.from({ length: 30_000 }, (_, index) => Math.sin(index)),
  faces: Uint32Array.from({ length: 30_000 }, (_, index) => index),
});

/**
 * `json`: JSON gives the value back as it was, so `fork` runs in that mode too. The warm-up runs
 * faster than the row, and stands for a server's first minutes. Large values are measured for longer,
 * since full collections are a large part of their cost and come only every few seconds.
 * @type {Record<string, {
 *   title: string, perSecond: number, warmUpPerSecond: number, warmMs: number, json?: boolean,
 *   make(): { valueFor(id: number): unknown, isEcho(reply: any, sent: any): boolean }
 * }>}
 */
export const SERVER_VALUES = {
  'small-200': {
    title: 'Small object, 200 a second',
    perSecond: 200,
    warmUpPerSecond: 12_000,
    warmMs: 3000,
    json: true,
    make: smallObjects,
  },
  'small-3000': {
    title: 'Small object, 3,000 a second',
    perSecond: 3000,
    warmUpPerSecond: 12_000,
    warmMs: 3000,
    json: true,
    make: smallObjects,
  },
  page: {
    title: '40 KB page, 500 a second',
    perSecond: 500,
    warmUpPerSecond: 1000,
    warmMs: 4000,
    json: true,
    make: () => repeated(page(), hasSameEnd),
  },
  source: {
    title: '250 KB of source code, 100 a second',
    perSecond: 100,
    warmUpPerSecond: 200,
    warmMs: 5000,
    json: true,
    make: () => repeated(read('node_modules/acorn/dist/acorn.js'), hasSameEnd),
  },
  'lock-file': {
    title: 'Parsed lock file, 100 a second',
    perSecond: 100,
    warmUpPerSecond: 400,
    warmMs: 3000,
    json: true,
    make: () =>
      repeated(JSON.parse(read('../package-lock.json')), (reply, sent) => reply.name === sent.name),
  },
  'typed-arrays': {
    title: '240 KB of typed arrays, 100 a second',
    perSecond: 100,
    warmUpPerSecond: 200,
    warmMs: 5000,
    make: () => repeated(mesh(), (reply, sent) => hasSameEnd(reply.faces, sent.faces)),
  },
  buffer: {
    title: '2 MiB Buffer, 30 a second',
    perSecond: 30,
    warmUpPerSecond: 40,
    warmMs: 5000,
    make: () => repeated(randomBytes(2 << 20), hasSameEnd),
  },
};
