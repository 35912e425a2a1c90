// Turns samples into Markdown tables.

import { median, rounded } from './statistics.mjs';

/**
 * @typedef {object} Result
 * @property {import('./workloads.mjs').Workload} workload
 * @property {Record<string, Record<string, number>[]>} samples Each contestant's trials.
 */

const table = (head, rows) =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

/** @param {Result} result @returns {import('./workloads.mjs').Medians} */
export const mediansOf =
  ({ samples }) =>
  (metric, ...names) =>
    names
      .filter((name) => name in samples)
      .map((name) => median(samples[name].map((trial) => trial[metric])));

/** @param {Result} result */
export function figuresTable({ workload, samples }) {
  const cell = (values) =>
    `${rounded(median(values))} (${rounded(Math.min(...values))} to ${rounded(Math.max(...values))})`;
  const rows = Object.entries(samples).map(([name, trials]) => [
    name,
    ...Object.keys(workload.columns).map((metric) => cell(trials.map((trial) => trial[metric]))),
  ]);
  return `### ${workload.title}\n\n${table(['library', ...Object.values(workload.columns)], rows)}\n`;
}

/** Each figure that a workload is judged by, and the mean over the real values. */
function verdicts(results) {
  const all = results.flatMap((result) =>
    result.workload.targets.map((target, index) => ({
      ...target,
      title: index === 0 ? result.workload.title : '',
      value: target.of(mediansOf(result)),
      isReal: result.workload.measure === 'real',
    })),
  );
  // A real value's second target, the one without a title, compares it with `fork`.
  const real = all.filter(({ isReal, title }) => isReal && title === '');
  if (real.length === 0) return all;
  const value = Math.exp(real.reduce((sum, each) => sum + Math.log(each.value), 0) / real.length);
  const mean = {
    ...real[0],
    title: `Those ${real.length} kinds, geometric mean`,
    value,
    atLeast: 2,
  };
  return all.toSpliced(all.indexOf(real.at(-1)) + 1, 0, mean);
}

/** For users. A loss to a peer is bold. @param {Result[]} results */
export function summaryTable(results) {
  const rows = verdicts(results).map(({ title, what, value, better }) => {
    const loses = (better === 'higher' && value < 1) || (better === 'lower' && value > 1);
    return [title, what, loses ? `**${rounded(value)}**` : rounded(value)];
  });
  return `${table(['workload', 'figure', 'measured'], rows)}\n`;
}

/** For maintainers. @param {Result[]} results */
export function targetsTable(results) {
  const rows = verdicts(results).map(({ title, what, value, atLeast, atMost }) => {
    const [goal, isMet] =
      atLeast === undefined
        ? [`at most ${atMost}`, value <= atMost]
        : [`at least ${atLeast}`, value >= atLeast];
    return [title, what, rounded(value), goal, isMet ? 'yes' : '**no**'];
  });
  return `${table(['workload', 'figure', 'measured', 'goal', 'met'], rows)}\n`;
}
