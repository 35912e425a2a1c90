// Values as programs send them: from the benchmark's own dependencies, or generated.
// Each kind has several, which take turns.

import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const read = (path) => fs.readFileSync(new URL(path, import.meta.url), 'utf8');
const dependency = (path) => read(`node_modules/${path}`);
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const messagesIn = (language) =>
  JSON.parse(dependency(`typescript/lib/${language}/diagnosticMessages.generated.json`));
const record = (id) => ({ id, name: `user-${id}`, score: id * 1.25 + 0.1, active: id % 3 > 0 });

class Point {
  constructor(id) {
    this.x = id * 0.5;
    this.y = -id;
    this.label = `point ${id}`;
  }
}

class Order {
  constructor(id) {
    this.id = id;
    this.placed = new Date(1.7e12 + id * 1000);
    this.route = times(3, (step) => new Point(id + step));
  }
}

function tree(depth, parent) {
  const node = { depth, parent, children: [] };
  if (depth > 0) node.children = times(3, () => tree(depth - 1, node));
  return node;
}

const buffers = (title, size) => ({
  title,
  make: () => [randomBytes(size), randomBytes(size - 100)],
});

/**
 * `json`: JSON gives each value back as it was, so the peers that use it take part.
 * @type {Record<string, { title: string, json?: boolean, isText?: boolean, make(): unknown[] }>}
 */
export const REAL_VALUES = {
  source: {
    title: 'Source files',
    json: true,
    isText: true,
    make: () =>
      ['acorn/dist/acorn.js', 'terser/lib/parse.js', 'typescript/lib/lib.es5.d.ts'].map(dependency),
  },
  prose: {
    title: 'Prose in Chinese, Japanese, Russian and French',
    json: true,
    isText: true,
    make: () =>
      ['zh-cn', 'ja', 'ru', 'fr'].map((language) => Object.values(messagesIn(language)).join('\n')),
  },
  'lock-files': {
    title: 'Parsed lock files',
    json: true,
    make: () =>
      ['.', '..', '../__test__/ecosystem'].map((folder) =>
        JSON.parse(read(`${folder}/package-lock.json`)),
      ),
  },
  trees: {
    title: 'Syntax trees',
    make: () =>
      ['terser/lib/scope.js', 'terser/lib/propmangle.js', 'terser/lib/minify.js'].map((path) =>
        require('acorn').parse(dependency(path), { ecmaVersion: 'latest', sourceType: 'module' }),
      ),
  },
  dictionaries: {
    title: 'Objects used as dictionaries',
    json: true,
    make: () => [
      messagesIn('de'),
      messagesIn('ko'),
      Object.fromEntries(times(5000, (id) => [`word${(id * 7919).toString(36)}`, id])),
    ],
  },
  numbers: {
    title: 'Arrays of numbers',
    json: true,
    make: () => [
      times(50_000, (id) => (id * 7919) % 100_000),
      times(50_000, (id) => Math.sin(id + 1)),
      times(2000, (id) => [Math.sin(id + 1) * 90, Math.cos(id) * 180]),
    ],
  },
  'typed-arrays': {
    title: 'Typed arrays inside objects',
    make: () => [
      { width: 512, height: 512, pixels: new Uint8ClampedArray(randomBytes(1 << 20)) },
      {
        name: 'mesh',
        vertices: Float32Array.from(times(30_000, Math.sin)),
        faces: Uint32Array.from(times(30_000, Number)),
      },
      times(100, (id) => ({
        id,
        embedding: Float32Array.from(times(384, (at) => Math.sin(id + at))),
      })),
    ],
  },
  maps: {
    title: 'Maps and Sets',
    make: () => [
      new Map(times(2000, (id) => [`key-${id}`, id])),
      new Map(times(1000, (id) => [id, record(id)])),
      new Map(times(300, (id) => [`tag ${id}`, new Set(times(10, (at) => id * at))])),
    ],
  },
  instances: {
    title: 'Class instances',
    make: () => [times(2000, (id) => new Point(id)), times(500, (id) => new Order(id))],
  },
  graphs: {
    title: 'Graphs with shared references',
    make() {
      const [owner, teams] = [record(0), times(20, record)];
      return [
        [...times(1000, record), owner, owner],
        times(1000, (id) => ({ id, team: teams[id % 20], pattern: id === 999 ? /last/ : null })),
        tree(6, null),
      ];
    },
  },
  'buffer-4k': buffers('4 KiB Buffers', 4 << 10),
  'buffer-64k': buffers('64 KiB Buffers', 64 << 10),
  'buffer-8m': buffers('8 MiB Buffers', 8 << 20),
  'buffer-64m': buffers('64 MiB Buffers', 64 << 20),
};
