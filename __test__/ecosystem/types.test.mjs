import assert from 'node:assert/strict';
import { test } from 'node:test';

import { Project, succeeded, TARBALL, tool } from './project.mjs';

const project = new Project(['types']).install().link('@types/node');
const files = ['usage.mts', 'usage.cts'];
for (const name of files) project.copy(project.path('usage.ts'), name);

const MODULES = { node16: 'node16', nodenext: 'nodenext', bundler: 'preserve' };

for (const compiler of ['typescript-5', 'typescript-newest']) {
  for (const [moduleResolution, module] of Object.entries(MODULES)) {
    test(`the types compile with ${compiler} and ${moduleResolution} resolution`, () => {
      // Checking the declarations themselves is slow, and once for each compiler is enough.
      const skipLibCheck = moduleResolution !== 'node16';
      const strictness = { strict: true, exactOptionalPropertyTypes: true, skipLibCheck };
      const output = { target: 'es2022', lib: ['es2022'], declaration: true, outDir: 'out' };
      // With no `types`, the package must bring in Node's by itself.
      const compilerOptions = { module, moduleResolution, types: [], ...strictness, ...output };
      project.write('tsconfig.json', JSON.stringify({ compilerOptions, files }));
      assert.equal(succeeded(project.node([tool(`${compiler}/bin/tsc`)])), '');
    });
  }
}

test('publint finds no error or warning', () => {
  succeeded(project.node([tool('.bin/publint'), 'run', '--strict', TARBALL]));
});

test('arethetypeswrong finds no problem', () => {
  const args = ['--no-definitely-typed', TARBALL];
  assert.match(succeeded(project.node([tool('.bin/attw'), ...args])), /No problems found/);
});
