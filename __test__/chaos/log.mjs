// Reads the workers' log.

/** Microseconds, on the clock that the workers use. */
export const now = () => Number(process.hrtime.bigint() / 1000n);

/** One entry for each start of a handler. A killed one ends at its process's last sign of life. */
export function runsIn(log) {
  const runs = [];
  const running = new Map();
  const lastSeen = new Map();
  for (const [, event, ...numbers] of log.matchAll(/(start|end) (\d+) (\d+) (\d+)\n/g)) {
    const [id, pid, at] = numbers.map(Number);
    const key = `${id} ${pid}`;
    lastSeen.set(pid, at);
    if (event === 'end') running.get(key).end = at;
    else running.set(key, runs[runs.push({ id, pid, start: at, end: undefined }) - 1]);
  }
  for (const run of runs) run.end ??= lastSeen.get(run.pid);
  return runs;
}
