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
