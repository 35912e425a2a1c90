// Places in TypeScript sources: under tsx, and compiled under --enable-source-maps.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { fetchNode } from '../../scripts/fetch-node.mjs';
import { buildFaultsAddon } from '../support/addon.mjs';
import { Project, succeeded, tool } from './project.mjs';

const REPEATS = Number(process.env.REPEATS ?? 1);
const MAJORS = (process.env.NODE_MAJORS ?? '20,24').split(',');

const WORKER = `import { createRequire } from 'node:module';
import { startWorkerServer } from 'sturdy-workers';

interface Unused {
  pushes: 'the lines below further down than they are once compiled';
}
const addon = createRequire(process.cwd() + '/')('./faults.node');
function spin(): never {
  for (;;);
}
function leave(): never {
  process.exit(1);
}
function thumbnail(): void {
  addon.write_to_null();
}
void startWorkerServer({ spin, leave, thumbnail });
`;
const HOST = `import { createWorker } from 'sturdy-workers';
const restart = { delayMs: 0, maxCrashes: Infinity };
const worker = await createWorker({ script: process.argv[2], restart, unresponsiveAfterMs: 400, cancelGraceMs: 0 });
const calls = [['spin'], ['spin', 0, { timeout: 100 }], ['leave'], ['thumbnail']];
for (let round = 0; round < ${REPEATS}; round++) {
  for (const call of calls) {
    const exited = new Promise((resolve) => worker.ref().once('exit', resolve));
    console.log(await worker.send(...call).catch(({ message }) => message));
    await exited;
  }
}
await worker.close();
`;
const PLACES = [
  /unresponsive, in spin \(worker\.ts:9:\d+\)$/,
  /blocked, in spin \(worker\.ts:9:\d+\)$/,
  /exit, in leave \(worker\.ts:12:11\)$/,
  /in write_to_null \(faults\.node\), called from thumbnail \(worker\.ts:15:9\)$/,
];

const project = new Project().install().link('tsx');
project.write('worker.ts', WORKER);
project.write('host.mjs', HOST);
buildFaultsAddon(project.dir);
const compile = ['worker.ts', '--sourcemap', '--format=esm', '--outfile=out/worker.mjs'];
succeeded(project.run(tool('.bin/esbuild'), compile));

const WAYS = {
  tsx: ['host.mjs', 'worker.ts'],
  '--enable-source-maps': ['--enable-source-maps', 'host.mjs', 'out/worker.mjs'],
};
for (const major of MAJORS) {
  for (const [way, args] of Object.entries(WAYS)) {
    test(`failures name their line of TypeScript under ${way}, on Node ${major}`, () => {
      const node = fetchNode(`linux-${process.arch}`, major);
      const lines = succeeded(project.run(node, args, { timeout: 60_000 * REPEATS })).split('\n');
      assert.equal(lines.length, REPEATS * PLACES.length);
      lines.forEach((line, index) => assert.match(line, PLACES[index % PLACES.length]));
    });
  }
}
