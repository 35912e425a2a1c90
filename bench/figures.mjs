// The data file, docs/benchmarks.tsv. It has one line for each figure of each library in each workload.

import fs from 'node:fs';

import { median } from './statistics.mjs';
import { WORKLOADS } from './workloads.mjs';

/**
 * @typedef {object} Figure
 * @property {string} workload Its key in `WORKLOADS`.
 * @property {string} node
 * @property {string} library
 * @property {string} metric
 * @property {number} median
 * @property {number} lowest
 * @property {number} highest
 * @property {number} trials
 */

const FILE = new URL('../docs/benchmarks.tsv', import.meta.url);
const LABELS = ['workload', 'node', 'library', 'metric'];
const NUMBERS = ['median', 'lowest', 'highest', 'trials'];

/** `samples` has each library's trials. @returns {Figure[]} */
export function figuresOf(workload, node, samples) {
  return Object.entries(samples).flatMap(([library, trials]) =>
    Object.keys(WORKLOADS[workload].columns).map((metric) => {
      const values = trials.map((trial) => Number(trial[metric].toPrecision(4)));
      const range = { lowest: Math.min(...values), highest: Math.max(...values) };
      const middle = Number(median(values).toPrecision(4));
      return { workload, node, library, metric, median: middle, ...range, trials: values.length };
    }),
  );
}

/** @returns {Figure[]} */
function readFigures() {
  if (!fs.existsSync(FILE)) return [];
  const [, ...lines] = fs.readFileSync(FILE, 'utf8').trim().split('\n');
  return lines.map((line) => {
    const cells = line.split('\t');
    const labels = LABELS.map((name, index) => [name, cells[index]]);
    const numbers = NUMBERS.map((name, index) => [name, Number(cells[LABELS.length + index])]);
    return Object.fromEntries([...labels, ...numbers]);
  });
}

/** Replaces the figures of the workloads that were run, and returns all that the file then has. */
export function saveFigures(measured) {
  const earlier = readFigures();
  const all = Object.keys(WORKLOADS).flatMap((name) => {
    const isOwn = ({ workload }) => workload === name;
    return (measured.some(isOwn) ? measured : earlier).filter(isOwn);
  });
  const head = [...LABELS, ...NUMBERS];
  const lines = [head, ...all.map((figure) => head.map((name) => figure[name]))];
  fs.writeFileSync(FILE, lines.map((cells) => `${cells.join('\t')}\n`).join(''));
  return all;
}

/**
 * One workload on one Node.
 * @typedef {object} Result
 * @property {string} name
 * @property {import('./workloads.mjs').Workload} workload
 * @property {string} node Its major version.
 * @property {Figure[]} figures
 * @property {import('./targets.mjs').Medians} medians
 */

/** @param {Figure[]} all @returns {Result[]} */
export function resultsOf(all) {
  const groups = new Map();
  for (const figure of all) {
    const key = `${figure.workload} ${figure.node}`;
    groups.set(key, [...(groups.get(key) ?? []), figure]);
  }
  return [...groups.values()].map((figures) => ({
    name: figures[0].workload,
    workload: WORKLOADS[figures[0].workload],
    node: figures[0].node.split('.')[0],
    figures,
    medians: (metric, ...libraries) =>
      figures
        .filter((figure) => figure.metric === metric && libraries.includes(figure.library))
        .map((figure) => figure.median),
  }));
}
