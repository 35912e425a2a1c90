// Has handlers hang, exit and fault under load, and samples `stacks()` all the while.

import { setTimeout as sleep } from 'node:timers/promises';

import { randomKey, send } from './calls.mjs';

const FAULTS_PER_ROUND = 3;
/** What the stack of each must show. */
const FAULTS = {
  hang: /at hang \(.*worker\.cjs/,
  exit: /at exit \(.*worker\.cjs/,
  ...(process.platform !== 'win32' && {
    segfault: /at write_to_null .*\n +at segfault \(.*worker\.cjs/,
    abort: /at give_up .*\n +at abort \(.*worker\.cjs/,
  }),
};
const OWN_ENDS = { SIGSEGV: 'segfault', SIGABRT: 'abort', 7: 'exit' };

export async function faultAtRandom(round, isOver) {
  const { random, plan, target } = round;
  if (!plan.faults) return;
  target.on('crash', ({ reason, workerStack }) => {
    const fault = OWN_ENDS[reason.signal ?? reason.code];
    if (fault) round.places.push({ fault, workerStack });
  });
  // Only a hung worker is asked to end and then has to be killed.
  target.on(
    'exit',
    ({ workerStack }) => workerStack && round.places.push({ fault: 'hang', workerStack }),
  );
  for (let count = 0; count < FAULTS_PER_ROUND && !isOver(); count++) {
    await sleep(random.between(0, 100));
    const key = randomKey(random);
    if (target.needsDrain(key)) continue;
    const fault = random.pick(Object.keys(FAULTS));
    const options = { timeout: fault === 'hang' ? 20 : undefined };
    round.watchdog.noteDisturbance();
    await send(round, key, { role: `fault: ${fault}`, payload: { fault }, options });
  }
}

export async function sampleStacks(round, isOver) {
  const { random, plan, target, watchdog } = round;
  while (plan.samplesStacks && !isOver()) {
    const samples = await watchdog.watch('stacks()', target.stacks(randomKey(random)));
    round.stacks.push(...samples.map(({ stack }) => stack));
    await sleep(random.between(0, 20));
  }
}

/** A worker that is killed or starved may give a part of its stack or none, but never a wrong one. */
export function auditStacks({ places, stacks }) {
  const isWrong = ({ fault, workerStack }) =>
    Object.entries(FAULTS).some(([other, pattern]) => other !== fault && pattern.test(workerStack));
  const isMalformed = (stack) => stack !== undefined && !/^( {4}at .+\n?)+$/.test(stack);
  return [
    ...places.filter(isWrong).map((place) => `a wrong place: ${JSON.stringify(place)}`),
    ...stacks.filter(isMalformed).map((stack) => `a malformed stack: ${stack}`),
  ];
}

export const isNamed = ({ fault, workerStack }) => FAULTS[fault].test(workerStack);
