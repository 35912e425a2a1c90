// Frameworks and test runners inspect the objects that they are given, a proxy too.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';

import { NODE_20, NODE_24, Project, succeeded, tool } from './project.mjs';

const project = new Project(['proxy'])
  .install()
  .link('@nestjs/common', '@nestjs/core', 'reflect-metadata', 'fastify', 'vitest');

for (const [version, node] of Object.entries({ 20: NODE_20, 24: NODE_24 })) {
  test(`a proxy is a NestJS provider, on Node ${version}`, () => {
    assert.equal(succeeded(project.run(node, ['nest.mjs'])), '3');
  });

  test(`a proxy is a Fastify decoration, on Node ${version}`, () => {
    assert.equal(succeeded(project.run(node, ['fastify.mjs'])), '3');
  });
}

function passedTests(args) {
  succeeded(project.node([...args, '--outputFile=report.json']));
  return JSON.parse(fs.readFileSync(project.path('report.json'), 'utf8')).numPassedTests;
}

test('jest.spyOn works on a proxy', () => {
  project.copy(project.path('jest.cjs'), 'jest.test.cjs');
  const jest = [tool('jest/bin/jest.js'), '--json', '--cacheDirectory=../cache', 'jest.test'];
  assert.equal(passedTests(jest), 2);
});

test('vi.spyOn works on a proxy', () => {
  project.copy(project.path('vitest.mjs'), 'vitest.test.mjs');
  const vitest = [tool('vitest/vitest.mjs'), 'run', '--reporter=json', 'vitest.test'];
  assert.equal(passedTests(vitest), 2);
});
