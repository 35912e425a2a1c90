// The quiet phase: the load has stopped, and what is left must end or make way by itself.

import { setTimeout as sleep } from 'node:timers/promises';

import { send } from './calls.mjs';
import { kill } from './disturb.mjs';

const DEFAULT_ISOLATION_MS = 1000;
/** For a busy machine, on top of the watchdog's own stretching. */
const ALLOWANCE_MS = 4000;

/** Stalled streams must give their places back without their consumers. */
export function untilIdle({ target, watchdog }) {
  const poll = async () => {
    while (target.snapshot().inFlight + target.snapshot().queued > 0) await sleep(5);
  };
  return watchdog.watch('a handler that no caller waits for', poll());
}

export function resumeStalledStreams(round) {
  return Promise.all(round.stalled.splice(0).map((resume) => resume()));
}

/** Kills the worker under a call that never ends. A new call must get past its retry. */
export async function callBesideRetry(round) {
  const { maxInFlight, isolateRetriesMs = DEFAULT_ISOLATION_MS } = round.plan.options;
  if (maxInFlight === 1) return;
  const sameWorker = round.plan.kind === 'pool' ? { affinity: 0 } : {};
  const controller = new AbortController();
  let starts = 0;
  let onRetry;
  const retried = new Promise((resolve) => (onRetry = resolve));
  const onProgress = (pid) => (++starts === 1 ? kill(round, pid) : onRetry(true));
  const endless = send(round, 'a', {
    role: 'endless',
    type: round.random.pick(['twice', 'often']),
    payload: { endless: true },
    options: { ...sameWorker, signal: controller.signal, onProgress },
  });
  // An earlier kill may land late, and use up the attempts.
  if (await Promise.race([retried, endless])) {
    const boundMs = isolateRetriesMs + ALLOWANCE_MS;
    await send(round, 'a', { role: 'beside a retry', options: sameWorker, boundMs });
  }
  controller.abort();
  await endless;
}
