// Finds out where the host's own stdout and stderr go, for the workers that inherit them.

import { type BigIntStats, fstatSync } from 'node:fs';

import type { HostOutput, TerminalSize } from '../../shared/bridge/worker-settings';

export function describeHostOutput(): HostOutput {
  const [out, error] = [statOf(1), statOf(2)];
  return {
    stdout: terminalSize('stdout', out),
    stderr: terminalSize('stderr', error),
    merged: out && error && isSameFile(out, error),
  };
}

function statOf(descriptor: number): BigIntStats | undefined {
  try {
    return fstatSync(descriptor, { bigint: true });
  } catch {
    return undefined;
  }
}

function terminalSize(name: 'stdout' | 'stderr', stat?: BigIntStats): TerminalSize | undefined {
  // Making the stream is slow, and makes a pipe non-blocking, so only a device is asked.
  if (!stat?.isCharacterDevice() || !process[name].isTTY) return undefined;
  return { columns: process[name].columns, rows: process[name].rows };
}

function isSameFile(one: BigIntStats, other: BigIntStats): boolean {
  // Windows gives no identity to a console or a pipe.
  const hasIdentity = one.ino !== 0n && (process.platform !== 'win32' || one.isFile());
  return hasIdentity && one.ino === other.ino && one.dev === other.dev;
}
