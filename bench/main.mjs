// npm run bench -- [workload ...] [--rounds N] [--write]
// --write puts the figures of a full run into docs/benchmarks.md, and draws docs/benchmark.svg.

import fs from 'node:fs';
import os from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

import { run } from '../scripts/run.mjs';
import { chart } from './chart.mjs';
import { startLoad } from './load.mjs';
import { figuresTable, summaryTable, targetsTable } from './report.mjs';
import { WORKLOADS } from './workloads.mjs';

const CHARTED = ['one', 'many', 'buffer', 'records'];
const path = (name) => fileURLToPath(new URL(name, import.meta.url));

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '5' }, write: { type: 'boolean' } },
});
const rounds = Number(values.rounds);
const unknown = positionals.find((name) => !Object.hasOwn(WORKLOADS, name));
if (unknown)
  throw new Error(`No workload '${unknown}'. There are: ${Object.keys(WORKLOADS).join(', ')}`);
if (!(Number.isInteger(rounds) && rounds > 0))
  throw new Error('--rounds takes a whole number above 0');
if (values.write && positionals.length > 0)
  throw new Error('--write needs a run of every workload');
if (process.platform !== 'linux') throw new Error('The benchmark reads /proc, so it needs Linux');
if (!fs.existsSync(path('node_modules'))) run('npm', ['ci'], { cwd: path('.') });

// A variable such as NODE_EXTRA_CA_CERTS slows every start of Node, which hides the differences.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !name.startsWith('NODE_')),
);

function trial(contestant, { measure, pinned }, input) {
  const cpu = fs.readFileSync('/proc/self/status', 'utf8').match(/^Cpus_allowed_list:\s*(\d+)/m)[1];
  const node = [process.execPath, path('trial.mjs'), contestant, measure, JSON.stringify(input)];
  const [command, ...args] = pinned ? ['taskset', '-c', cpu, ...node] : node;
  // This returns when the workers have let go of the pipe too, so trials never overlap.
  return JSON.parse(run(command, args, { env, stdio: ['ignore', 'pipe', 'inherit'] }).stdout);
}

/** @returns {Promise<import('./report.mjs').Result>} */
async function play(workload) {
  const { contestants, roundsFactor = 1 } = workload;
  const input = workload.input?.() ?? {};
  const samples = Object.fromEntries(contestants.map((name) => [name, []]));
  for (let round = 0; round < rounds * roundsFactor; round++) {
    for (let turn = 0; turn < contestants.length; turn++) {
      const name = contestants[(round + turn) % contestants.length];
      const endLoad = await startLoad(workload.load ?? {}, name, input, env);
      samples[name].push(trial(name, workload, input));
      await endLoad();
    }
  }
  return { workload, samples };
}

function setting() {
  const read = (name) => JSON.parse(fs.readFileSync(path(name), 'utf8'));
  const peers = Object.keys(read('package.json').dependencies).map(
    (name) => `${name} ${read(`node_modules/${name}/package.json`).version}`,
  );
  const machine = `${os.availableParallelism()} cores of ${os.cpus()[0].model.trim()}, Linux ${os.arch()}`;
  return `Measured on ${machine}, Node ${process.versions.node}, with ${peers.join(', ')}; ${rounds} rounds.\n`;
}

console.log(setting());
const results = {};
for (const name of positionals.length > 0 ? positionals : Object.keys(WORKLOADS)) {
  results[name] = await play(WORKLOADS[name]);
  console.log(figuresTable(results[name]));
}
const all = Object.values(results);
console.log(targetsTable(all));

if (values.write) {
  const page = path('../docs/benchmarks.md');
  const figures = [setting(), summaryTable(all), ...all.map(figuresTable)].join('\n');
  const generated = /(?<=<!-- generated -->\n)[^]*(?=<!-- end -->)/;
  fs.writeFileSync(
    page,
    fs.readFileSync(page, 'utf8').replace(generated, () => figures),
  );
  fs.writeFileSync(path('../docs/benchmark.svg'), chart(CHARTED.map((name) => results[name])));
}
