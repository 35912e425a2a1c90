// Ways for a worker to use memory.

import { execFileSync } from 'node:child_process';
import { openSync, readSync } from 'node:fs';

const MIB = 1 << 20;
const kept = [];

export const pid = () => process.pid;

export function keep(mebibytes) {
  kept.push(Buffer.alloc(mebibytes * MIB, 1));
}

export function fillBuffers() {
  for (;;) kept.push(Buffer.alloc(4 * MIB, 1));
}

export function fillHeap() {
  const numbers = Array.from({ length: 50_000 }, () => 0.5);
  for (;;) kept.push(numbers.slice());
}

export function fillSubprocess() {
  execFileSync('dd', ['if=/dev/zero', 'of=/dev/null', 'bs=1000M', 'count=1']);
}

export function leakLater() {
  setInterval(() => keep(1), 25);
}

/** The disk stays open, because the kernel drops its cache when it is closed. */
export function readDisk(mebibytes) {
  const [disk, chunk] = [openSync('/dev/nvme0n1', 'r'), Buffer.alloc(MIB)];
  for (let count = 0; count < mebibytes; count++) readSync(disk, chunk);
}
