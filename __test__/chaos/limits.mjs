// The limit check: how many handlers ran at once, by the workers' own log.

/** The runs at the busiest moment. An end goes before a start in the same microsecond. */
function busiest(runs) {
  const changes = runs
    .filter(({ start, end }) => end > start)
    .flatMap((run) => [
      { at: run.start, step: 1, run },
      { at: run.end, step: -1, run },
    ])
    .sort((one, other) => one.at - other.at || one.step - other.step);
  const running = new Set();
  let most = [];
  for (const { step, run } of changes) {
    if (step > 0) running.add(run);
    else running.delete(run);
    if (running.size > most.length) most = [...running];
  }
  return most;
}

export function auditLimits({ plan, calls, reloads }, runs) {
  const faults = [];
  const check = (among, limit, where) => {
    const most = limit === Infinity ? [] : busiest(among);
    if (most.length <= limit) return;
    const list = most.map(({ id, pid }) => `call ${id} in ${pid}`).join(', ');
    faults.push(`too many handlers ran at once ${where}: ${most.length}, not ${limit} (${list})`);
  };
  // The old code finishes what it had when a reload ended, beside the new code's full share.
  const mayBeOldCode = ({ id, end }) =>
    reloads.some(({ from, to }) => calls[id].sentAt <= to && end >= from);
  check(
    runs.filter((run) => !mayBeOldCode(run)),
    plan.limit,
    'in all',
  );
  for (const pid of new Set(runs.map((run) => run.pid))) {
    const own = runs.filter((run) => run.pid === pid);
    check(own, plan.options.maxInFlight, 'in one process');
  }
  return faults;
}
