// What a workload's figures are held against.

import { FORKS, OURS } from './contestants.mjs';

/**
 * @typedef {(metric: string, ...names: string[]) => number[]} Medians
 * @typedef {object} Target
 * @property {string} what
 * @property {(medians: Medians) => number} of
 * @property {number} [atLeast]
 * @property {number} [atMost]
 * @property {'higher' | 'lower'} [better] For a ratio to a peer, in which 1 is a tie.
 */

export const ours = (medians, metric) => medians(metric, OURS)[0];

/** Our cost over the lowest among these peers. */
export const costRatio = (medians, metric, peers) =>
  ours(medians, metric) / Math.min(...medians(metric, ...peers));

/** @returns {Target} */
export const faster = (label, peers, atLeast) => ({
  what: `speed against ${label}`,
  of: (medians) => ours(medians, 'perSecond') / Math.max(...medians('perSecond', ...peers)),
  atLeast,
  better: 'higher',
});

/** @returns {Target} */
export const ratioToFork = (label, metric, atMost) => ({
  what: `${label} against fork`,
  of: (medians) => costRatio(medians, metric, FORKS),
  atMost,
  better: 'lower',
});

/** @returns {Target} */
export const aboveFork = (label, metric, atMost) => ({
  what: `${label} above fork`,
  of: (medians) => ours(medians, metric) - Math.min(...medians(metric, ...FORKS)),
  atMost,
});

/** @returns {Target} */
export const own = (what, metric, atMost) => ({
  what,
  of: (medians) => ours(medians, metric),
  atMost,
});
