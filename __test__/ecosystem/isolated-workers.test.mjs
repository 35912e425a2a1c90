import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';

import { Project, succeeded, tool } from './project.mjs';

const project = new Project(['isolated-workers']).install().link('tsx', '@types/node');
project.write('package.json', JSON.stringify({ type: 'module' }));
const files = fs.readdirSync(project.dir).filter((name) => name.endsWith('.ts'));
for (const name of files) {
  const source = fs.readFileSync(project.path(name), 'utf8');
  project.write(name, source.replaceAll("from 'isolated-workers", "from 'sturdy-workers"));
}

for (const compiler of ['typescript-5', 'typescript-newest']) {
  test(`programs for isolated-workers type-check with ${compiler}`, () => {
    const compilerOptions = { module: 'nodenext', strict: true, noEmit: true, skipLibCheck: true };
    project.write('tsconfig.json', JSON.stringify({ compilerOptions, files }));
    assert.equal(succeeded(project.node([tool(`${compiler}/bin/tsc`)])), '');
  });
}

for (const program of ['lifecycle', 'layers', 'crashes', 'threads']) {
  test(`a program for isolated-workers runs: ${program}`, () => {
    assert.equal(succeeded(project.node(['--import', 'tsx', 'host.ts', program])), 'done');
  });
}
