// Writes each handler's start and end to an append-only file: a record that owes nothing to the
// library. hrtime is the machine's monotonic clock, so the times of all processes can be compared.

const fs = require('node:fs');

const { startWorkerServer } = require(process.env.CHAOS_LIBRARY);

const log = fs.openSync(process.env.CHAOS_LOG, 'a');
const note = (event, id) =>
  fs.writeSync(log, `${event} ${id} ${process.pid} ${process.hrtime.bigint() / 1000n}\n`);
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

async function* stream({ id, items, waitMs }) {
  note('start', id);
  try {
    for (let index = 0; index < items; index++) {
      if (waitMs !== undefined) await sleep(waitMs);
      yield { id, index };
    }
  } finally {
    note('end', id);
  }
}

function untilAborted({ signal, progress }) {
  progress(process.pid);
  return new Promise((resolve) => signal.addEventListener('abort', resolve));
}

const faults = {
  hang() {
    for (;;);
  },
  exit: () => process.exit(7),
  segfault: () => require(process.env.CHAOS_ADDON).write_to_null(),
  abort: () => require(process.env.CHAOS_ADDON).give_up(),
};

function work(payload, context) {
  if (payload.items !== undefined) return stream(payload);
  const { id, bytes, waitMs, endless } = payload;
  note('start', id);
  if (payload.fault) faults[payload.fault]();
  const end = () => (note('end', id), { id, bytes });
  if (endless) return untilAborted(context).then(end);
  return waitMs === undefined ? end() : sleep(waitMs).then(end);
}

void startWorkerServer({ once: work, twice: work, often: work });
