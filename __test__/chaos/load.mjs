// Keeps a handle busy. Every producer follows the documented needsDrain loop.

import { setTimeout as sleep } from 'node:timers/promises';

import { callAtRandom, randomKey } from './calls.mjs';
import { leaseAtRandom } from './stateful.mjs';
import { twoWayAtRandom } from './two-way.mjs';

const LANES = 48;
const BURST = 100;

/** Sends until `isOver()`, and resolves when all that it sent has settled. */
export async function applyLoad(round, isOver) {
  const { random, target, watchdog, plan } = round;

  async function produce(count) {
    const pending = [];
    while (pending.length < count && !isOver()) {
      const key = randomKey(random);
      if (target.needsDrain(key)) {
        round.drainWaits++;
        const drained = new Promise((resolve) => round.drainWaiters.push(resolve));
        await watchdog.watch('a producer that waits for drain', drained);
      } else if (plan.twoWay && random.chance(0.05)) pending.push(twoWayAtRandom(round, key));
      else if (plan.leases && random.chance(0.01)) pending.push(leaseAtRandom(round, key));
      else pending.push(callAtRandom(round, key));
    }
    await Promise.all(pending);
  }

  async function lane(count) {
    while (!isOver()) {
      await produce(count);
      // Calls that fail at once would otherwise never let a timer run.
      if (count > 1 || random.chance(0.02)) await sleep(0);
    }
  }

  const lanes = Array.from({ length: LANES }, () => lane(1));
  if (plan.options.maxQueue) lanes.push(lane(BURST));
  await Promise.all(lanes);
}

export function wakeProducers(round) {
  for (const wake of round.drainWaiters.splice(0)) wake();
}
