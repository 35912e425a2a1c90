// Readings from /proc.

import fs from 'node:fs';

const read = (path) => fs.readFileSync(`/proc/${path}`, 'utf8');
const field = (text, name) => Number(text.match(new RegExp(`^${name}:\\s*(\\d+)`, 'm'))[1]);
const perThread = (pid, file) =>
  fs.readdirSync(`/proc/${pid}/task`).map((thread) => read(`${pid}/task/${thread}/${file}`));

export const statusField = (pid, name) => field(read(`${pid}/status`), name);
export const pssMb = (pid) => field(read(`${pid}/smaps_rollup`), 'Pss') / 1024;
export const childPids = () =>
  perThread('self', 'children').join(' ').split(' ').filter(Boolean).map(Number);

/** CPU time of all living threads of these processes. */
function cpuMicros(pids) {
  const nanos = pids
    .flatMap((pid) => perThread(pid, 'schedstat'))
    .map((line) => Number(line.split(' ')[0]));
  return nanos.reduce((total, each) => total + each, 0) / 1000;
}

/** Returns a function for the CPU microseconds that this process and its children have used since. */
export function cpuMeter() {
  const children = childPids();
  // Reading the children takes this process a while, which stays outside the span.
  const before = cpuMicros(children) + cpuMicros(['self']);
  return () => cpuMicros(['self']) + cpuMicros(children) - before;
}
