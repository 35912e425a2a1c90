import { pbkdf2Sync } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';

import { startWorkerServer } from 'sturdy-workers';

/** @import { MessagesOf } from 'sturdy-workers' */
/** @typedef {MessagesOf<typeof handlers>} Messages */

const handlers = {
  /**
   * Computes a little and waits a lot, so that the load spares the machine.
   * @param {number} job
   */
  async work(job) {
    const waitMs = Math.round(50 + Math.random() * 250);
    await sleep(waitMs);
    if (waitMs > 285) console.error(`\x1b[33mwarning\x1b[0m: job ${job} waited ${waitMs} ms`);
    return pbkdf2Sync(String(job), 'dashboard', 5_000, 16, 'sha256').toString('hex');
  },
};

await startWorkerServer(handlers);
