// Writes each handler start to an append-only file: a record that owes nothing to the library.

const fs = require('node:fs');

const { startWorkerServer } = require(process.env.CHAOS_LIBRARY);

const log = fs.openSync(process.env.CHAOS_LOG, 'a');

function work({ id, bytes, waitMs }) {
  fs.writeSync(log, `${id}\n`);
  const reply = { id, bytes };
  return waitMs === undefined
    ? reply
    : new Promise((resolve) => setTimeout(resolve, waitMs, reply));
}

void startWorkerServer({ once: work, twice: work, often: work });
