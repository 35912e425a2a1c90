// Writes each handler's start and end to an append-only file: a record that owes nothing to the
// library. hrtime is the machine's monotonic clock, so the times of all processes can be compared.

const assert = require('node:assert/strict');
const fs = require('node:fs');

const { createSharedBuffer, getHost, startWorkerServer } = require(process.env.CHAOS_LIBRARY);

const log = fs.openSync(process.env.CHAOS_LOG, 'a');
const note = (event, id) =>
  fs.writeSync(log, `${event} ${id} ${process.pid} ${process.hrtime.bigint() / 1000n}\n`);
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** The processes that have booted in this round and still exist. */
function earlierProcesses() {
  const list = `${process.env.CHAOS_LOG}.pids`;
  const pids = fs.readFileSync(list, 'utf8').split('\n').filter(Boolean).map(Number);
  fs.appendFileSync(list, `${process.pid}\n`);
  return pids.filter((pid) => {
    try {
      return process.kill(pid, 0);
    } catch {
      return false;
    }
  });
}

for (const pid of earlierProcesses()) note('beside', pid);
let hasServed = false;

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

/** A failed assertion rejects the call with an error that the audit does not expect. */
async function checkExtras(id, expects, { attempt, meta, input }) {
  assert.equal(meta, expects.meta);
  assert.equal(await getHost().ask(id, attempt), `${id} ${attempt}`);
  if (expects.chunks === undefined) return;
  let count = 0;
  for await (const { index } of input) assert.equal(index, count++);
  assert.equal(count, expects.chunks);
}

function work(payload, context) {
  if (!hasServed) note('serves', `${process.argv[2]}/${context.workerIndex}`);
  hasServed = true;
  if (payload.items !== undefined) return stream(payload);
  const { id, bytes, waitMs, endless, shared } = payload;
  note('start', id);
  if (payload.retires) context.retire();
  if (payload.fault) faults[payload.fault]();
  if (shared) shared[0]++;
  const own = shared && createSharedBuffer(4);
  own?.writeUInt32LE(id);
  const end = () => (note('end', id), { id, bytes, own });
  if (payload.expects)
    return checkExtras(id, payload.expects, context).then(
      end,
      (error) => (end(), Promise.reject(error)),
    );
  if (endless) return untilAborted(context).then(end);
  return waitMs === undefined ? end() : sleep(waitMs).then(end);
}

void startWorkerServer({ once: work, twice: work, often: work });
