// Fills in the tables of docs/benchmarks.md, which show a user the main figures of the data file.

import fs from 'node:fs';

import { FORKS } from './contestants.mjs';
import { meanCostRatio, serverRowsByNode, table } from './report.mjs';
import { rounded } from './statistics.mjs';
import { costRatio, ours } from './targets.mjs';

const PAGE = new URL('../docs/benchmarks.md', import.meta.url);

/** The heading, the metric and the peers of each ratio in a server table. */
const SERVER_RATIOS = [
  ['CPU', 'cpuMicros', FORKS],
  ['Event loop', 'loopMicros', FORKS],
  ['p99', 'p99Ms', FORKS],
  ['CPU, fresh host', 'fresh.cpuMicros', FORKS],
  ['CPU against piscina', 'cpuMicros', ['piscina']],
];

/** The page shows the first target of each. */
const SHOWN = {
  loops: ['one', 'many', 'records', 'buffer', 'shared', 'host-calls', 'upload', 'tiny-2'],
  cores: ['short-2', 'pool-1', 'minify', 'busy-one', 'busy-many', 'pinned-one', 'nice'],
  processes: ['start', 'stall', 'memory', 'idle', 'kill', 'retry'],
};

const ratio = (value) => (value.toFixed(2) > 1 ? `**${value.toFixed(2)}**` : value.toFixed(2));

function serverTable([node, results]) {
  const head = [`Node ${node}`, 'Our CPU per call', ...SERVER_RATIOS.map(([heading]) => heading)];
  const rows = results.map(({ workload, medians }) => [
    workload.title,
    `${rounded(ours(medians, 'cpuMicros'))} µs`,
    ...SERVER_RATIOS.map(([, metric, peers]) => ratio(costRatio(medians, metric, peers))),
  ]);
  const means = SERVER_RATIOS.map(([, ...what]) => ratio(meanCostRatio(results, ...what)));
  return table(head, [...rows, ['Geometric mean', '', ...means]]);
}

function summaryTable(results) {
  const rows = results.map(({ workload, medians }) => {
    const [{ what, of, better }] = workload.targets;
    const value = of(medians);
    const loses = (better === 'higher' && value < 1) || (better === 'lower' && value > 1);
    return [workload.title, what, loses ? `**${rounded(value)}**` : rounded(value)];
  });
  return table(['Workload', 'Figure', 'Measured'], rows);
}

/** @param {string} setting The machine and the versions. @param {import('./figures.mjs').Result[]} results */
export function writePage(setting, results) {
  const parts = { setting, server: serverRowsByNode(results).map(serverTable).join('\n') };
  for (const [part, names] of Object.entries(SHOWN))
    parts[part] = summaryTable(names.flatMap((name) => results.filter((it) => it.name === name)));
  const generated = /(<!-- generated: (\w+) -->\n)[^]*?(?=<!-- end -->)/g;
  const page = fs.readFileSync(PAGE, 'utf8');
  fs.writeFileSync(
    PAGE,
    page.replace(generated, (_, start, part) => start + parts[part]),
  );
}
