// Makes calls and streams of every kind, and records how each one ends.

import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';

import { now } from './log.mjs';
import { ALLOWED_STARTS } from './plan.mjs';

/** More than a stream's window, so that the handler cannot finish without its consumer. */
const MANY_ITEMS = 1000;

export function randomKey(random) {
  return random.chance(0.001) ? 'rare' : random.pick(['a', 'b']);
}

export function middlewareFor(round) {
  const { plan, random } = round;
  if (!plan.middleware) return [];
  const passOn = (message) => ({ ...message });
  const delay = ({ payload }, direction) => {
    if (direction === 'outgoing' && payload.sendsFirstTo)
      return nextTurn().then(() => send(round, payload.sendsFirstTo, { role: 'from middleware' }));
    if (random.chance(0.02)) return sleep(random.between(0, 2));
    if (random.chance(0.3)) return Promise.resolve();
  };
  return plan.middleware === 'sync' ? [passOn] : [passOn, delay];
}

export function begin({ calls, random, target }, key, role, type) {
  const record = {
    id: calls.length,
    type: type ?? random.pick(Object.keys(ALLOWED_STARTS)),
    role,
    sentAt: now(),
    wasToldToWait: target.needsDrain(key),
    settlements: 0,
  };
  calls.push(record);
  return record;
}

export function noteError(record, { name, code, started, attempts, message }) {
  record.error = { name, code, started, attempts, message };
}

/** Never rejects: the outcome goes into the call's record. */
export async function send(
  round,
  key,
  { role = 'call', type, payload, options, boundMs, sources, byProxy, lease },
) {
  const record = Object.assign(begin(round, key, role, type), { sources });
  const { id } = record;
  record.leasePid = lease?.pid;
  record.retires = payload?.retires;
  const bytes = payload?.size ? Buffer.alloc(payload.size, `${id},`) : undefined;
  record.isLarge = bytes !== undefined;
  const shared = payload?.shares ? round.library.createSharedBuffer(1) : undefined;
  try {
    const whole = { ...payload, id, bytes, shared };
    let sent;
    if (lease) sent = lease.send(record.type, whole, options);
    else if (byProxy) sent = round.target.proxy(key, options)[record.type](whole);
    else sent = round.target.send(key, record.type, whole, options);
    const reply = await round.watchdog.watch(`call ${id} (${role})`, sent, boundMs);
    round.resolved++;
    record.isOwnResult = reply.id === id && (!bytes || reply.bytes.equals(bytes));
    if (shared) record.sharedWell = shared[0] > 0 && reply.own.readUInt32LE() === id;
  } catch (error) {
    noteError(record, error);
  }
  record.sharedStarts = shared?.[0];
  record.settlements++;
}

function sendAtRandom(round, key) {
  const { random, plan } = round;
  // Often enough that one is still running when its process is recycled.
  const isLong = random.chance(0.5 / (plan.options.recycleAfter?.messages ?? 1000));
  const shortWait = random.chance(0.06) ? random.between(0, 3) : undefined;
  const payload = {
    size: random.chance(0.002) ? random.between(40_000, 6_000_000) : 0,
    shares: plan.sharing && random.chance(0.01),
    retires: plan.retiring && random.chance(0.001),
    waitMs: isLong ? random.between(50, 300) : shortWait,
    sendsFirstTo: plan.dependents && random.chance(0.01) ? key : undefined,
  };
  const options = {
    signal: random.chance(0.01) ? AbortSignal.timeout(random.between(0, 3)) : undefined,
    timeout: random.chance(0.005) ? 1 : undefined,
  };
  return send(round, key, { payload, options });
}

/** Takes items until the stream ends or `count` have come. Returns true if it has ended. */
async function take(round, record, iterator, count = Infinity) {
  const what = `stream ${record.id} (${record.role})`;
  try {
    for (let taken = 0; taken < count; taken++) {
      const { done, value } = await round.watchdog.watch(what, iterator.next());
      if (done) return true;
      record.isOwnResult = record.isOwnResult !== false && value.id === record.id;
      record.indexes.push(value.index);
    }
    return false;
  } catch (error) {
    noteError(record, error);
    return true;
  }
}

/** What a consumer does after its first items. Those that leave return true. */
const CONSUMERS = {
  read: () => false,
  return: ({ iterator }) => iterator.return().then(() => true),
  throw: ({ iterator }) =>
    iterator.throw(new Error('The consumer gave up')).then(
      () => true,
      () => true,
    ),
  signal: ({ controller }) => (controller.abort(), true),
  send: ({ round, key }) => send(round, key, { role: 'from a consumer' }).then(() => false),
};

function chooseConsumer(round) {
  const { plan, random } = round;
  if (plan.stalls && random.chance(0.05)) return 'stall';
  // Two streams that both wait for a call could fill every place.
  if (plan.dependents && plan.hasSparePlace && !round.consumerSends && random.chance(0.3))
    return 'send';
  return random.pick(['read', 'read', 'return', 'throw', 'signal']);
}

async function streamAtRandom(round, key) {
  const { random } = round;
  const consumer = chooseConsumer(round);
  const record = Object.assign(begin(round, key, `stream: ${consumer}`), {
    items: consumer === 'stall' ? MANY_ITEMS : random.between(0, 80),
    indexes: [],
  });
  const controller = new AbortController();
  const iterator = round.target.stream(
    key,
    record.type,
    { id: record.id, items: record.items, waitMs: random.chance(0.05) ? 0 : undefined },
    { signal: controller.signal, ...(consumer === 'stall' && { consumerTimeoutMs: 20 }) },
  );
  const finish = async () => {
    await take(round, record, iterator);
    record.settlements++;
  };
  if (consumer === 'send') round.consumerSends = true;
  if (await take(round, record, iterator, random.between(0, 20))) record.settlements++;
  // The iterator is kept, so that only the consumer timeout can end its handler.
  else if (consumer === 'stall') round.stalled.push(() => ((record.stalled = true), finish()));
  else {
    const left = await CONSUMERS[consumer]({ round, key, iterator, controller });
    if (left) record.leftAfter = record.indexes.length;
    await finish();
  }
  if (consumer === 'send') round.consumerSends = false;
}

export function callAtRandom(round, key) {
  const streams = round.plan.streams && round.random.chance(0.02);
  return streams ? streamAtRandom(round, key) : sendAtRandom(round, key);
}
