import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';

import { failedWith, NODE_20, NODE_24, Project, succeeded, tool } from './project.mjs';

const DRIVERS = ['process', 'thread'];
const INSTALL_TSX = /WorkerStartError: .*install tsx/;

/** `enum.ts` needs more than type stripping: it imports an enum, by the name it has once compiled. */
function projectOf(type, name) {
  const project = new Project(['typescript'], name).install();
  project.write('package.json', JSON.stringify({ type }));
  return project;
}

const works = (result) => assert.equal(succeeded(result), '42');

for (const type of ['module', 'commonjs']) {
  const project = projectOf(type).link('tsx');
  for (const [version, node] of Object.entries({ 20: NODE_20, 24: NODE_24 })) {
    for (const driver of DRIVERS) {
      describe(`Node ${version}, a ${driver}, a package of type ${type}`, () => {
        const host = ['host.mjs', 'enum.ts', `--driver=${driver}`];
        test('tsx is only installed', () => works(project.run(node, host)));
        test('the host has --import tsx', () => {
          works(project.run(node, ['--import', 'tsx', ...host]));
        });
        test('the tsx command runs the host', () => {
          works(project.run(node, [tool('.bin/tsx'), ...host]));
        });
      });
    }
  }
}

describe('with tsx', () => {
  // The folder's name is that of a loader, which must not pass for one.
  const project = projectOf('module', 'esbuild-plugin').link('tsx');
  project.write('setup.cjs', '');

  for (const driver of DRIVERS) {
    test(`NODE_OPTIONS names the loader, for a ${driver}`, () => {
      const env = { NODE_OPTIONS: '--import tsx' };
      works(project.run(NODE_20, ['host.mts', driver], { env }));
    });
  }

  test('a preloaded file that is no loader does not keep tsx out', () => {
    works(project.run(NODE_20, ['-r', project.path('setup.cjs'), 'host.mjs', 'enum.ts']));
  });

  test('nor does turning type stripping off', () => {
    works(project.run(NODE_24, ['--no-experimental-strip-types', 'host.mjs', 'enum.ts']));
  });

  test('a host that has chosen another loader does not get tsx as well', () => {
    // This one does nothing, so the script loads only if tsx was added.
    project.write('node_modules/@swc-node/register/index.js', '');
    const args = ['-r', '@swc-node/register', 'host.mjs', 'enum.ts'];
    failedWith(project.run(NODE_20, args), /Unknown file extension "\.ts"/);
  });

  test("a worker in another directory finds the host's loader and preloads", () => {
    const flags = ['--import', 'tsx', '--require=./setup.cjs'];
    works(project.run(NODE_20, [...flags, 'host.mjs', 'enum.ts', '--cwd=..']));
  });
});

describe('without tsx', () => {
  const project = projectOf('module');

  for (const driver of DRIVERS) {
    test(`Node 24 strips the types for a ${driver}, and finds .mts by its compiled name`, () => {
      works(project.run(NODE_24, ['host.mts', driver]));
    });

    test(`Node 20 says what to install, for a ${driver}`, () => {
      const args = ['host.mjs', 'erasable.mts', `--driver=${driver}`];
      failedWith(project.run(NODE_20, args), INSTALL_TSX);
    });
  }

  test('Node 20 says what to install, in a CommonJS package', () => {
    failedWith(projectOf('commonjs').run(NODE_20, ['host.mjs', 'enum.ts']), INSTALL_TSX);
  });

  test('Node 24 says what to install for syntax that it cannot strip', () => {
    failedWith(project.run(NODE_24, ['host.mjs', 'factor.ts']), INSTALL_TSX);
  });

  test('Node 24 says what to install when .ts is imported as .js', () => {
    failedWith(project.run(NODE_24, ['host.mjs', 'enum.ts']), INSTALL_TSX);
  });

  test('a loader from outside the project is inherited', () => {
    works(project.run(NODE_20, [tool('.bin/tsx'), 'host.mjs', 'enum.ts']));
  });
});

describe('a module under a compiler that hooks require', () => {
  // tsx is installed too, and must stay out.
  const project = new Project(['modules'])
    .install()
    .link('ts-node', 'typescript', '@swc-node/register', 'tsx');
  const config = { compilerOptions: { module: 'commonjs', target: 'es2022' } };
  project.write('tsconfig.json', JSON.stringify(config));
  // It passes only if the worker, too, leaves out the type check.
  project.write('shapes.ts', 'export const corners = (a: string, b: string) => a * 3 + b * 4;');
  const hosts = {
    '-r ts-node/register': ['-r', 'ts-node/register/transpile-only'],
    '-r @swc-node/register': ['-r', '@swc-node/register'],
    'the ts-node command': ['--no-deprecation', tool('.bin/ts-node'), '--transpile-only'],
  };
  for (const [version, node] of Object.entries({ 20: NODE_20, 24: NODE_24 })) {
    for (const [name, flags] of Object.entries(hosts)) {
      test(`${name}, on Node ${version}`, () => {
        assert.equal(succeeded(project.run(node, [...flags, 'both-drivers.cjs'])), '42\n42');
      });
    }
  }
});

test("the docs' reload recipe works where worker.js stands for worker.ts", () => {
  const docs = fs.readFileSync(new URL('../../docs/debugging.md', import.meta.url), 'utf8');
  const [recipe] = /import \{ watch \}[^`]+/.exec(docs);
  const script = (value) =>
    `import { startWorkerServer } from 'sturdy-workers';
    await startWorkerServer({ value: (): number => ${value} });`;
  const project = projectOf('module');
  project.write('worker.ts', script(1));
  project.write('edited.ts', script(42));
  project.write(
    'watch.mjs',
    `${recipe}
    (await import('node:fs')).renameSync('edited.ts', 'worker.ts');
    let value;
    do value = await worker.send('value');
    while (value === 1);
    console.log(value);
    process.exit();`,
  );
  works(project.run(NODE_24, ['watch.mjs']));
});
