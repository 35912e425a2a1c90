// Packages from npm, and TypeScript, as the option `module`.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';

import { NODE_20, NODE_24, Project, succeeded, tool } from './project.mjs';

function projectOf(type) {
  const project = new Project(['modules']).install().link('@node-rs/crc32', 'pretty-bytes', 'tsx');
  project.write('package.json', JSON.stringify({ type }));
  return project;
}

const projects = { module: projectOf('module'), commonjs: projectOf('commonjs') };

test('pretty-bytes is still ESM only', () => {
  const { type, exports } = JSON.parse(fs.readFileSync(tool('pretty-bytes/package.json')));
  assert.equal(type, 'module');
  assert.doesNotMatch(JSON.stringify(exports), /require/);
});

for (const [version, node] of Object.entries({ 20: NODE_20, 24: NODE_24 })) {
  for (const driver of ['process', 'thread']) {
    const call = (args, { flags = [], project = projects.module } = {}) =>
      succeeded(project.run(node, [...flags, 'call.mjs', driver, ...args]));

    describe(`Node ${version}, a ${driver}`, () => {
      test('a native package', () => {
        assert.equal(call(['@node-rs/crc32', 'crc32', '"123456789"']), String(0xcbf43926));
      });

      test('an ESM-only package', () => {
        assert.equal(call(['pretty-bytes', 'default', '2048', '{"binary":true}']), '2 KiB');
      });

      for (const [type, project] of Object.entries(projects)) {
        test(`TypeScript in a package of type ${type}, with tsx only installed`, () => {
          assert.equal(call(['./shapes.ts', 'corners', '2', '9'], { project }), '42');
        });

        test(`TypeScript in a package of type ${type}, under tsx and by its compiled name`, () => {
          const flags = ['--import', 'tsx'];
          assert.equal(call(['./shapes.js', 'corners', '2', '9'], { project, flags }), '42');
        });
      }
    });
  }
}

/** All are dependencies of the tools. They differ in how they are built, and load quickly. */
const PACKAGES = `
  @node-rs/crc32 acorn ansis camelcase chalk colorette commander cookie dayjs debug deepmerge dequal
  eventemitter2 fast-uri fdir fflate ini js-yaml json5 lodash lru-cache magic-string minimatch ms
  nanoid pathe picocolors pretty-bytes safe-stable-stringify semver tslib ws`
  .trim()
  .split(/\s+/);

const VALUES = {
  function: 'Object.assign(() => {}, { a() {} })',
  object: '{ a() {}, b: 1 }',
  instance: 'new (class extends (class { a() {} }) { b() {} })()',
  class: 'class extends (class { static a() {} }) { static b() {} }',
  promise: 'Promise.resolve({ a() {} })',
};

/** Each value, exported in each way. Returns the paths. */
function writeShapes(project) {
  return Object.entries(VALUES).flatMap(([kind, value]) =>
    Object.entries({
      'plain.cjs': `module.exports = ${value};`,
      'compiled.cjs': `exports.__esModule = true; exports.named = () => {}; exports.default = ${value};`,
      'plain.mjs': `export function named() {}\nexport default ${value};`,
      'wrapper.mjs': `export function named() {}\nexport { default } from './${kind}-plain.cjs';`,
    }).map(([form, code]) => {
      project.write(`${kind}-${form}`, code);
      return `./${kind}-${form}`;
    }),
  );
}

describe('a worker serves the functions that the host finds', () => {
  const project = new Project(['modules']).install().link(...PACKAGES);
  const modules = [...PACKAGES, ...writeShapes(project)];
  for (const [version, node] of Object.entries({ 20: NODE_20, 24: NODE_24 })) {
    test(`in packages and in every shape of export, on Node ${version}`, () => {
      const results = JSON.parse(succeeded(project.run(node, ['compare.mjs', ...modules])));
      for (const module of modules)
        assert.deepEqual(results[module].worker, results[module].host, module);
    });
  }
});
