// npm run bench -- [workload ...] [--rounds N] [--beside CHECKOUT] [--write]
//
// A name also picks the workloads that begin with it and a dash, so `server` picks all server rows.
// --beside adds the build in another checkout as a contestant.
// --write puts the figures into docs/benchmarks.tsv, and from there into the page and the chart.

import fs from 'node:fs';
import os from 'node:os';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

import { fetchNode } from '../scripts/fetch-node.mjs';
import { run } from '../scripts/run.mjs';
import { chart } from './chart.mjs';
import { isOtherBuild, otherBuild, OURS } from './contestants.mjs';
import { figuresOf, resultsOf, saveFigures } from './figures.mjs';
import { startLoad } from './load.mjs';
import { writePage } from './page.mjs';
import { figuresTable, serverRowsByNode, targetsTable } from './report.mjs';
import { WORKLOADS } from './workloads.mjs';

/** These measures load this checkout's build themselves, so `--beside` cannot apply to them. */
const OWN_BUILD_ONLY = ['hostCalls', 'upload', 'serving', 'largeBuffer'];

const path = (name) => fileURLToPath(new URL(name, import.meta.url));
const outputOf = (command, args, options) =>
  String(run(command, args, { stdio: ['ignore', 'pipe', 'inherit'], ...options }).stdout).trim();

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '3' },
    beside: { type: 'string' },
    write: { type: 'boolean' },
  },
});
const rounds = Number(values.rounds);
const names = positionals.length > 0 ? positionals.flatMap(picked) : Object.keys(WORKLOADS);
if (!(Number.isInteger(rounds) && rounds > 0))
  throw new Error('--rounds takes a whole number above 0');
const beside = values.beside && otherCheckout(resolve(values.beside));
if (process.platform !== 'linux') throw new Error('The benchmark reads /proc, so it needs Linux');
if (!fs.existsSync(path('node_modules'))) run('npm', ['ci'], { cwd: path('.') });

// A variable such as NODE_EXTRA_CA_CERTS slows every start of Node, which hides the differences.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !name.startsWith('NODE_')),
);

function picked(wanted) {
  if (Object.hasOwn(WORKLOADS, wanted)) return [wanted];
  const all = Object.keys(WORKLOADS);
  const found = all.filter((name) => name.startsWith(`${wanted}-`));
  if (found.length === 0) throw new Error(`No workload '${wanted}'. There are: ${all.join(', ')}`);
  return found;
}

function otherCheckout(folder) {
  const build = resolve(folder, 'dist');
  if (!fs.existsSync(build))
    throw new Error(`--beside needs a built checkout, but ${build} is missing`);
  const commit = outputOf('git', ['rev-parse', '--short', 'HEAD'], { cwd: folder });
  return { name: otherBuild(commit), build };
}

async function trial(node, library, { measure, pinned, load = {} }, input) {
  const contestant = isOtherBuild(library) ? OURS : library;
  const ownEnv = isOtherBuild(library) ? { ...env, BENCH_BUILD: beside.build } : env;
  const cpu = fs.readFileSync('/proc/self/status', 'utf8').match(/^Cpus_allowed_list:\s*(\d+)/m)[1];
  const own = [node, '--expose-gc', path('trial.mjs'), contestant, measure, JSON.stringify(input)];
  const [command, ...args] = pinned ? ['taskset', '-c', cpu, ...own] : own;
  const endLoad = await startLoad(load, contestant, input, ownEnv);
  // This returns when the workers have let go of the pipe too, so trials never overlap.
  const figures = JSON.parse(outputOf(command, args, { env: ownEnv }));
  await endLoad();
  return figures;
}

async function play(name, node) {
  const workload = WORKLOADS[name];
  const { contestants, measure, roundsFactor = 1 } = workload;
  const hasOther = beside && !OWN_BUILD_ONLY.includes(measure);
  const libraries = hasOther ? contestants.toSpliced(1, 0, beside.name) : contestants;
  const input = workload.input?.() ?? {};
  const samples = Object.fromEntries(libraries.map((library) => [library, []]));
  for (let round = 0; round < rounds * roundsFactor; round++) {
    for (let turn = 0; turn < libraries.length; turn++) {
      const library = libraries[(round + turn) % libraries.length];
      samples[library].push(await trial(node, library, workload, input));
    }
  }
  return figuresOf(name, outputOf(node, ['-p', 'process.versions.node']), samples);
}

function nodeOf(major) {
  const isPresent = major === Number.parseInt(process.versions.node);
  return isPresent ? process.execPath : fetchNode(`linux-${process.arch}`, major);
}

function setting() {
  const read = (name) => JSON.parse(fs.readFileSync(path(name), 'utf8'));
  const peers = Object.keys(read('package.json').dependencies).map(
    (name) => `${name} ${read(`node_modules/${name}/package.json`).version}`,
  );
  const machine = `${os.availableParallelism()} cores of ${os.cpus()[0].model.trim()}, Linux ${os.arch()}`;
  return `Measured on ${machine}, with ${peers.join(', ')}.\n`;
}

console.log(setting());
const measured = [];
for (const name of names) {
  for (const node of WORKLOADS[name].nodes?.map(nodeOf) ?? [process.execPath]) {
    const figures = await play(name, node);
    console.log(figuresTable(resultsOf(figures)[0]));
    measured.push(...figures);
  }
}
console.log(targetsTable(resultsOf(measured)));

if (values.write) {
  const results = resultsOf(saveFigures(measured));
  writePage(setting(), results);
  const [newest] = serverRowsByNode(results);
  if (newest) fs.writeFileSync(path('../docs/benchmark.svg'), chart(newest));
}
