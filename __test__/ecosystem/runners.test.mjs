import assert from 'node:assert/strict';
import fs from 'node:fs';
import { extname } from 'node:path';
import { describe, test } from 'node:test';

import { Project, succeeded, tool } from './project.mjs';

/** Selections from suite.cjs. */
const ALL = { pattern: '^(?!.*V8 clones)', count: 20 };
const ALL_THAT_CLOSE = { pattern: '^(?!.*(V8 clones|never closed))', count: 19 };
const CLONED = { pattern: 'V8 clones', count: 2 };
const WITH_CLONED = { pattern: '.', count: ALL.count + CLONED.count };
const ONE_WORKER = { pattern: 'a process plain values', count: 1 };

/** Two test files, so that a runner that reuses its process loads the addon twice. */
function projectWith(testFile) {
  const project = new Project(['plain', 'typescript', 'runners']).install().splitOffAddon();
  for (const name of ['first', 'second'])
    project.copy(project.path(testFile), `${name}.test${extname(testFile)}`);
  return project.link('tsx');
}

/** Returns the runner's report. */
function passesAndExits(project, args, { pattern, count }) {
  const flags = ['--outputFile=report.json', '--testTimeout=60000', `--testNamePattern=${pattern}`];
  const result = project.node([...args, ...flags]);
  succeeded(result);
  const report = JSON.parse(fs.readFileSync(project.path('report.json'), 'utf8'));
  assert.equal(report.numPassedTests, 2 * count);
  assert.doesNotMatch(result.output, COMPLAINTS);
  return report;
}

const COMPLAINTS =
  /did not exit|failed to exit|torn down|prevents|Timeout terminating|(?<!Experimental)Warning:/;
const JEST = [tool('jest/bin/jest.js'), '--json', '--cacheDirectory=../cache'];
const VITEST = [tool('vitest/vitest.mjs'), 'run', '--reporter=default', '--reporter=json'];

describe('Jest', () => {
  const project = projectWith('jest.cjs');
  const detecting = [...JEST, '--detectOpenHandles'];

  test('with --detectOpenHandles', () => void passesAndExits(project, detecting, ALL_THAT_CLOSE));

  test('finds no open handle after close()', () => {
    assert.deepEqual(passesAndExits(project, detecting, ONE_WORKER).openHandles, []);
  });

  test('in its own workers', () =>
    void passesAndExits(project, [...JEST, '--maxWorkers=2', '--no-cache'], ALL));

  test('with ES modules', () => {
    passesAndExits(projectWith('jest.mjs'), ['--experimental-vm-modules', ...JEST, '-i'], ALL);
  });

  test("cloned values have the test's own classes", () => {
    passesAndExits(project, [...JEST, '-i'], CLONED);
  });
});

describe('vitest', () => {
  const project = projectWith('vitest.mts').link('vitest');

  for (const pool of ['forks', 'threads']) {
    test(`with --pool=${pool}`, () =>
      void passesAndExits(project, [...VITEST, `--pool=${pool}`], WITH_CLONED));
  }

  test('with --pool=vmThreads', () =>
    void passesAndExits(project, [...VITEST, '--pool=vmThreads'], ALL));
});
