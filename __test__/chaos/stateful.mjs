// Leases, and the checks on which process may run what: leases, retiring and `overlap: false`.

import { begin, noteError, send } from './calls.mjs';

/** Its calls go one after another, so that the lease never runs more than its one place. */
export async function leaseAtRandom(round, key) {
  const { random, target, watchdog } = round;
  const record = begin(round, key, 'acquire');
  let lease;
  try {
    lease = await watchdog.watch(`lease ${record.id}`, target.acquire(key));
  } catch (error) {
    noteError(record, error);
  }
  record.settlements++;
  if (!lease) return;
  for (let left = random.between(1, 6); left > 0; left--) {
    const payload = {
      waitMs: random.chance(0.3) ? random.between(0, 5) : undefined,
      retires: round.plan.retiring && random.chance(0.005),
    };
    await send(round, key, { role: 'in a lease', payload, lease });
  }
  lease.release();
}

export function auditLeases({ calls }, runs) {
  const strays = runs.filter(({ id, pid }) => (calls[id].leasePid ?? pid) !== pid);
  return strays.map(
    ({ id, pid }) => `a lease on ${calls[id].leasePid} reached a second process: ${id} in ${pid}`,
  );
}

export function auditRetiring({ calls }, runs) {
  const retired = new Set();
  const faults = [];
  for (const { id, pid } of runs) {
    // A generator's first line runs some time after its handler has started.
    const isStream = calls[id].indexes !== undefined;
    if (retired.has(pid) && !isStream)
      faults.push(`call ${id} started in ${pid}, which had retired`);
    if (calls[id].retires) retired.add(pid);
  }
  return faults;
}

/** Each process logs which others were alive when it booted, and then which worker it is. */
export function auditOverlap({ plan }, log) {
  if (plan.options.overlap !== false) return [];
  const workerOf = new Map();
  for (const [, worker, pid] of log.matchAll(/serves (\S+) (\d+) \d+\n/g))
    workerOf.set(pid, worker);
  const faults = [];
  for (const [, older, newer] of log.matchAll(/beside (\d+) (\d+) \d+\n/g)) {
    if (workerOf.has(older) && workerOf.get(older) === workerOf.get(newer))
      faults.push(`two processes of one worker lived at once: ${older} and ${newer}`);
  }
  return faults;
}
