// Stands in for a database that the host and its worker share: a file with one change per line.

import { appendFileSync, readFileSync } from 'node:fs';

/**
 * @typedef {'open' | 'claimed' | 'done'} JobStatus
 * @typedef {'online' | 'offline' | 'lost'} WorkerStatus
 * @typedef {{ job: string, status: JobStatus }} JobChange
 * @typedef {{ worker: number | undefined, status: WorkerStatus }} WorkerChange
 */

export class Board {
  #file;

  /** @param {string} file */
  constructor(file) {
    this.#file = file;
  }

  /** @param {JobChange | WorkerChange} change */
  record(change) {
    appendFileSync(this.#file, `${JSON.stringify(change)}\n`);
  }

  /** @returns {(JobChange | WorkerChange)[]} */
  history() {
    const lines = readFileSync(this.#file, 'utf8').split('\n');
    // What follows the last newline is not written in full yet.
    return lines.slice(0, -1).map((line) => JSON.parse(line));
  }

  /** @param {JobStatus} wanted */
  jobsThatAre(wanted) {
    const changes = this.history().filter((change) => 'job' in change);
    const latest = new Map(changes.map(({ job, status }) => [job, status]));
    return [...latest.keys()].filter((job) => latest.get(job) === wanted);
  }
}
