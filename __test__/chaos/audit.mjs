import { ALLOWED_STARTS } from './round.mjs';

const EXPECTED_ERRORS = /^(Worker(Crashed|Closed|Timeout|Start)Error|TimeoutError)$/;

/** Compares what the host saw with the workers' own log. Returns the broken promises. */
export function audit({ calls, hung, totals }, log) {
  const starts = new Uint32Array(calls.length);
  for (const line of log.split('\n').filter(Boolean)) starts[Number(line)]++;
  const faults = hung ? ['the round hung'] : [];
  for (const [id, { type, settlements, isOwnResult, error }] of calls.entries()) {
    const checks = {
      'did not settle': settlements === 0,
      'started more often than allowed': starts[id] > ALLOWED_STARTS[type],
      "got another call's result": isOwnResult === false,
      'resolved without running': isOwnResult !== undefined && starts[id] === 0,
      'ran although started was false': error?.started === false && starts[id] > 0,
      'ran more often than its error says': error?.attempts < starts[id],
      'failed in an unexpected way': error !== undefined && !EXPECTED_ERRORS.test(error.name),
    };
    for (const [fault, found] of Object.entries(checks)) {
      if (found)
        faults.push(
          `call ${id} (${type}, ${starts[id]} starts) ${fault}: ${JSON.stringify(error ?? '')}`,
        );
    }
  }
  // A promise hides a second settlement, but the core counts each one that it makes.
  if (totals && totals.completed + totals.failed !== totals.sent) {
    faults.push(`the core settled ${totals.completed + totals.failed} of ${totals.sent} calls`);
  }
  return faults;
}
