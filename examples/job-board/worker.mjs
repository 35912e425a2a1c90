import { setTimeout as sleep } from 'node:timers/promises';

import { getWorkerData, startWorkerServer } from 'sturdy-workers';

import { Board } from './board.mjs';

/** @import { MessagesOf } from 'sturdy-workers' */
/** @typedef {MessagesOf<typeof handlers>} Messages */

const board = new Board(getWorkerData());

const handlers = {
  /** @param {{ job: string, crash: boolean }} payload */
  async run({ job, crash }) {
    board.record({ job, status: 'claimed' });
    // Like the system's out-of-memory killer, this leaves no chance to clean up.
    if (crash) process.kill(process.pid, 'SIGKILL');
    // The job's own work would go here.
    await sleep(200);
    board.record({ job, status: 'done' });
  },
};

board.record({ worker: process.pid, status: 'online' });
await startWorkerServer(handlers, {
  onShutdown: () => board.record({ worker: process.pid, status: 'offline' }),
});
