// What a run prints for a maintainer: every figure, and whether each target is met.

import { FORKS, isOtherBuild } from './contestants.mjs';
import { geometricMean, rounded } from './statistics.mjs';
import { costRatio, faster } from './targets.mjs';

/** @typedef {import('./figures.mjs').Result} Result */

export const table = (head, rows) =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |\n`).join('');

const librariesIn = ({ figures }) => [...new Set(figures.map(({ library }) => library))];

/** The server rows, for each version of Node. @returns {[string, Result[]][]} */
export function serverRowsByNode(results) {
  const rows = results.filter(({ workload }) => workload.measure === 'server');
  const nodes = new Set(rows.map(({ node }) => node));
  return [...nodes].map((node) => [node, rows.filter((row) => row.node === node)]);
}

/** @param {Result[]} rows */
export const meanCostRatio = (rows, metric, peers) =>
  geometricMean(rows.map(({ medians }) => costRatio(medians, metric, peers)));

/** @param {Result} result */
export function figuresTable(result) {
  const { workload, node, figures } = result;
  const cell = ({ median, lowest, highest }) =>
    `${rounded(median)} (${rounded(lowest)} to ${rounded(highest)})`;
  const rows = librariesIn(result).map((name) => [
    name,
    ...figures.filter(({ library }) => library === name).map(cell),
  ]);
  const head = ['library', ...Object.values(workload.columns)];
  return `### ${workload.title}, Node ${node}\n\n${table(head, rows)}`;
}

/** @param {Result} result */
function verdictsOf(result) {
  const { workload, node, medians } = result;
  const otherBuilds = workload.columns.perSecond ? librariesIn(result).filter(isOtherBuild) : [];
  const targets = [...workload.targets, ...otherBuilds.map((name) => faster(name, [name], 1))];
  return targets.map((target, index) => ({
    ...target,
    title: index === 0 ? `${workload.title}, Node ${node}` : '',
    value: target.of(medians),
  }));
}

function serverMeans([node, rows]) {
  const mean = (peers) => meanCostRatio(rows, 'cpuMicros', peers);
  const title = `${rows.length} server rows, geometric mean, Node ${node}`;
  return [
    { title, what: 'CPU against fork', value: mean(FORKS), atMost: 0.6 },
    { title: '', what: 'CPU against piscina', value: mean(['piscina']), atMost: 1 },
  ];
}

function realValuesMean(results) {
  const rows = results.filter(({ workload }) => workload.measure === 'real');
  if (rows.length === 0) return [];
  const target = faster('fork', FORKS, 2);
  const value = geometricMean(rows.map(({ medians }) => target.of(medians)));
  return [{ ...target, title: `${rows.length} kinds of value, geometric mean`, value }];
}

/** @param {Result[]} results */
export function targetsTable(results) {
  const verdicts = [
    ...results.flatMap(verdictsOf),
    ...serverRowsByNode(results).flatMap(serverMeans),
    ...realValuesMean(results),
  ];
  const rows = verdicts.map(({ title, what, value, atLeast, atMost }) => {
    const [goal, isMet] =
      atLeast === undefined
        ? [`at most ${atMost}`, value <= atMost]
        : [`at least ${atLeast}`, value >= atLeast];
    return [title, what, rounded(value), goal, isMet ? 'yes' : '**no**'];
  });
  return table(['workload', 'figure', 'measured', 'goal', 'met'], rows);
}
