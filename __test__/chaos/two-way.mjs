// Calls that have input or meta, call the host, or come from `map` or a proxy.

import { setTimeout as sleep } from 'node:timers/promises';

import { begin, noteError, send } from './calls.mjs';

/** Each attempt of a call asks once, so no pair may come twice. */
export function exposedBy(round) {
  return {
    async ask(id, attempt) {
      (round.calls[id].asked ??= []).push(attempt);
      if (round.random.chance(0.3)) await sleep(0);
      return `${id} ${attempt}`;
    },
  };
}

/** A source of `count` numbered chunks, which notes in `sources` whether it is still open. */
function sourceOf(random, count, sources) {
  const state = { isOpen: true };
  sources.push(state);
  let index = 0;
  const iterator = {
    async next() {
      if (random.chance(0.05)) await sleep(0);
      const bytes = Buffer.alloc(random.chance(0.02) ? 300_000 : 1);
      return index < count ? { value: { index: index++, bytes } } : { done: true };
    },
    return: async () => ((state.isOpen = false), { done: true }),
  };
  return { [Symbol.asyncIterator]: () => iterator };
}

function sendWithExtras(round, key) {
  const { random } = round;
  const [chunks, sources] = [random.between(0, 60), []];
  const make = () => sourceOf(random, chunks, sources);
  const hasInput = random.chance(0.5);
  const meta = random.between(0, 1e9);
  const options = {
    meta,
    input: hasInput ? (random.chance(0.5) ? make : make()) : undefined,
    signal: random.chance(0.05) ? AbortSignal.timeout(random.between(0, 5)) : undefined,
    timeout: random.chance(0.02) ? 1 : undefined,
  };
  const payload = { expects: { meta, chunks: hasInput ? chunks : undefined } };
  const role = hasInput ? 'with input' : 'asks the host';
  return send(round, key, { role, payload, options, sources, byProxy: random.chance(0.5) });
}

async function mapAtRandom(round, key) {
  const { random, target, watchdog } = round;
  const [type, records] = [random.pick(['once', 'twice', 'often']), []];
  function* items(count) {
    while (records.length < count) {
      records.push(Object.assign(begin(round, key, 'from map', type), { settlements: 1 }));
      yield { id: records.at(-1).id };
    }
  }
  const [count, leavesAfter] = [random.between(0, 30), random.between(0, 60)];
  const results = target.map(key, type, items(count), { concurrency: random.between(1, 6) });
  let consumed = 0;
  try {
    while (consumed < leavesAfter) {
      const { done, value } = await watchdog.watch('a result of map', results.next());
      if (done && consumed < count) records[0].isOwnResult = false;
      if (done) return;
      records[consumed].isOwnResult = value.id === records[consumed++].id;
    }
    await results.return();
  } catch (error) {
    noteError(records[consumed], error);
  }
}

export function twoWayAtRandom(round, key) {
  return round.random.chance(0.1) ? mapAtRandom(round, key) : sendWithExtras(round, key);
}
