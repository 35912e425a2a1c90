import { auditStacks } from './faults.mjs';
import { auditLimits } from './limits.mjs';
import { runsIn } from './log.mjs';
import { ALLOWED_STARTS } from './plan.mjs';
import { auditLeases, auditOverlap, auditRetiring } from './stateful.mjs';

const EXPECTED_ERRORS =
  /^(Worker(Crashed|Closed|Timeout|Start|QueueFull)Error|TimeoutError|AbortError)$/;
const EXAMPLES = 3;

function callChecks(
  { type, settlements, isOwnResult, error, wasToldToWait, asked = [], sources = [], ...rest },
  starts,
) {
  return {
    'did not settle': settlements === 0,
    'started more often than allowed': starts > ALLOWED_STARTS[type],
    "got another call's result": isOwnResult === false,
    'resolved without running': isOwnResult !== undefined && starts === 0,
    'ran although started was false': error?.started === false && starts > 0,
    'ran more often than its error says': error?.attempts < starts,
    'asked the host twice in one attempt': new Set(asked).size < asked.length,
    'did not share its buffer': rest.sharedWell === false || rest.sharedStarts > starts,
    'was cut off by a drain': error?.message.startsWith('Worker closed, because'),
    'left its input open': sources.some(({ isOpen }) => isOpen),
    'failed in an unexpected way': error !== undefined && !EXPECTED_ERRORS.test(error.name),
    'was refused although needsDrain was false':
      error?.name === 'WorkerQueueFullError' && !wasToldToWait,
  };
}

function streamChecks({ indexes, items, leftAfter, stalled, error, settlements }) {
  const endedWell = settlements > 0 && !error && leftAfter === undefined;
  return {
    'skipped, repeated or reordered an item': indexes.some((index, place) => index !== place),
    'ended without all its items': endedWell && indexes.length !== items,
    'gave an item after its consumer left': indexes.length > leftAfter,
    'outlived its consumer timeout': stalled && endedWell,
  };
}

/** Compares what the host saw with the workers' own log. Returns a few faults of each kind. */
export function audit(round, log) {
  const runs = runsIn(log);
  const { calls, stuck, totals } = round;
  const starts = new Uint32Array(calls.length);
  for (const { id } of runs) starts[id]++;
  const faults = [
    stuck ?? [],
    auditLimits(round, runs).slice(0, EXAMPLES),
    auditStacks(round).slice(0, EXAMPLES),
    auditLeases(round, runs).slice(0, EXAMPLES),
    auditRetiring(round, runs).slice(0, EXAMPLES),
    auditOverlap(round, log).slice(0, EXAMPLES),
  ].flat();
  const seen = {};
  for (const call of calls) {
    const { id, type, role, error } = call;
    const checks = { ...callChecks(call, starts[id]), ...(call.indexes && streamChecks(call)) };
    for (const [fault, found] of Object.entries(checks)) {
      if (!found || (seen[fault] = (seen[fault] ?? 0) + 1) > EXAMPLES) continue;
      const details = JSON.stringify(error ?? '');
      faults.push(`call ${id} (${role}, ${type}, ${starts[id]} starts) ${fault}: ${details}`);
    }
  }
  // A promise hides a second settlement, but the core counts each one that it makes.
  if (!stuck && totals && totals.completed + totals.failed !== totals.sent) {
    faults.push(`the core settled ${totals.completed + totals.failed} of ${totals.sent} calls`);
  }
  return faults;
}
