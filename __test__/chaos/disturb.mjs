// Kills, reloads and evicts at random moments.

import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

import { randomKey } from './calls.mjs';
import { now } from './log.mjs';

/** On Linux that includes spares, reload candidates, and processes that are still starting or closing. */
export function childrenOf(handle) {
  if (process.platform !== 'linux')
    return handle?.snapshot().workers.flatMap(({ pid }) => pid ?? []) ?? [];
  const listed = (thread) => {
    try {
      return fs
        .readFileSync(`/proc/self/task/${thread}/children`, 'utf8')
        .split(' ')
        .filter(Boolean);
    } catch {
      return [];
    }
  };
  return fs.readdirSync('/proc/self/task').flatMap(listed).map(Number);
}

export function kill(round, pid) {
  round.killed.add(pid);
  round.watchdog.noteDisturbance();
  try {
    process.kill(pid, 'SIGKILL');
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

export async function killAtRandom(round, resultsBetween, isOver) {
  const { random } = round;
  // Endless kills during a drain would only hit one starting process after another.
  for (let whileClosing = 0; whileClosing < 3;) {
    // Most kills wait for results to flow, or nearly all would hit a process that is starting.
    const due = round.resolved + (random.chance(0.75) ? resultsBetween : 0);
    do await sleep(random.between(0, round.closing ? 10 : 30));
    while (round.resolved < due && !round.closing && !isOver());
    if (isOver()) return;
    const pid = random.pick(childrenOf(round.target));
    if (pid === undefined) continue;
    whileClosing += Number(round.closing);
    kill(round, pid);
  }
}

/** Notes when each reload began and ended, since old and new code may then run side by side. */
export async function reloadAtRandom(round, isOver) {
  const { random, target } = round;
  const expected = (error) =>
    /^ERR_WORKER_(START|CLOSED)$/.test(error.code) || Promise.reject(error);
  const pending = [];
  while (round.plan.reloads && !isOver()) {
    const key = randomKey(random);
    if (target.evict && random.chance(0.1)) pending.push(target.evict(key));
    else if (random.chance(0.2)) {
      const reload = { from: now(), to: Infinity };
      round.reloads.push(reload);
      const done = target.reload(key).catch(expected);
      pending.push(done.then(() => (reload.to = now())));
    }
    await sleep(random.between(20, 200));
  }
  await Promise.all(pending);
}
