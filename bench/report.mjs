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

/** @param {Result[]} results */
export function targetsTable(results) {
  const rows = results.flatMap((result) =>
    result.workload.targets.map(({ what, of, atLeast, atMost }, index) => {
      const value = of(mediansOf(result));
      const [goal, isMet] =
        atLeast === undefined
          ? [`at most ${atMost}`, value <= atMost]
          : [`at least ${atLeast}`, value >= atLeast];
      return [
        index === 0 ? result.workload.title : '',
        what,
        rounded(value),
        goal,
        isMet ? 'yes' : '**no**',
      ];
    }),
  );
  return `${table(['workload', 'figure', 'measured', 'goal', 'met'], rows)}\n`;
}
