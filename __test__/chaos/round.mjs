// One round: load with disturbances, a quiet phase, and a close under load.

import { setTimeout as sleep } from 'node:timers/promises';

import { middlewareFor } from './calls.mjs';
import { killAtRandom, reloadAtRandom } from './disturb.mjs';
import { faultAtRandom, sampleStacks } from './faults.mjs';
import { applyLoad, wakeProducers } from './load.mjs';
import { Watchdog } from './progress.mjs';
import { callBesideRetry, resumeStalledStreams, untilIdle } from './quiet.mjs';
import { openTarget } from './target.mjs';
import { exposedBy } from './two-way.mjs';

const hungAfterMs = ({ calls, kills }) => 120_000 + calls * 5 + kills * 1000;
/** A round that recycles often would otherwise spend minutes on starting processes. */
const MOST_RECYCLES = 20;
const FEWEST_CALLS = 150;

function countKills(round) {
  round.target.on('exit', ({ pid, expected, code }) => {
    round.kills += Number(round.killed.delete(pid) && !(expected && code === 0));
  });
  round.target.on('crash', ({ messages }) => {
    round.killsMidCall += Number(messages.some(({ started }) => started));
  });
}

async function play(round, wanted) {
  const { random, target, plan } = round;
  const messages = plan.options.recycleAfter?.messages ?? Infinity;
  const calls = Math.min(wanted.calls, Math.max(FEWEST_CALLS, messages * MOST_RECYCLES));
  const resultsBetweenKills = calls / wanted.kills / 2;

  const isQuiet = () => round.calls.length >= calls && round.kills >= wanted.kills;
  await Promise.all([
    applyLoad(round, isQuiet),
    killAtRandom(round, resultsBetweenKills, isQuiet),
    reloadAtRandom(round, isQuiet),
    faultAtRandom(round, isQuiet),
    sampleStacks(round, isQuiet),
  ]);

  await untilIdle(round);
  await resumeStalledStreams(round);
  await callBesideRetry(round);

  let closed = false;
  const close = async () => {
    await sleep(random.between(20, 100));
    round.closing = true;
    wakeProducers(round);
    await target.close({ drain: random.chance(0.5) });
    closed = true;
  };
  await Promise.all([
    applyLoad(round, () => round.closing),
    killAtRandom(round, resultsBetweenKills, () => closed),
    reloadAtRandom(round, () => round.closing),
    sampleStacks(round, () => closed),
    close(),
  ]);
  await resumeStalledStreams(round);
}

/** Returns the round, with a record of every call. `stuck` says what ended it early, if anything. */
export async function playRound(library, plan, random, launch, wanted) {
  const round = {
    library,
    plan,
    random,
    watchdog: new Watchdog(),
    calls: [],
    resolved: 0,
    stalled: [],
    consumerSends: false,
    drainWaiters: [],
    drainWaits: 0,
    reloads: [],
    places: [],
    stacks: [],
    killed: new Set(),
    kills: 0,
    killsMidCall: 0,
    closing: false,
  };
  round.target = await openTarget(library, plan, {
    ...launch,
    middleware: middlewareFor(round),
    ...(plan.twoWay && { expose: exposedBy(round) }),
  });
  round.target.on('drain', () => wakeProducers(round));
  // A queue that is served by many short-lived processes waits for the start of each.
  round.target.on('ready', () => round.watchdog.noteDisturbance());
  countKills(round);

  const over = new AbortController();
  round.stuck = await Promise.race([
    play(round, wanted),
    round.watchdog.start(round.target).then((wait) => `made no progress: ${wait}`),
    sleep(hungAfterMs(wanted), 'the round hung', { signal: over.signal }),
  ]);
  over.abort();
  round.watchdog.stop();
  return { ...round, totals: round.target.snapshot().totals };
}
