// Warnings for memory limits that cannot do what they were set for.

import { emitWarning } from '../../shared/util/logging';
import type { Settings } from '../options/settings';

const MIB = 1 << 20;

export function warnOfUnmeasurableMemory({ name, policy }: Settings): void {
  const limits = [];
  if (Number.isFinite(policy.maxMemoryBytes)) limits.push('maxMemoryMb');
  if (Number.isFinite(policy.recycleMemoryBytes)) limits.push('recycleAfter.memoryMb');
  const hint = process.platform === 'linux' ? ' Check that /proc is mounted and readable.' : '';
  emitWarning(
    new Error(
      `The memory of worker '${name}' cannot be measured, so ${limits.join(' and ')} cannot be enforced.${hint}`,
    ),
  );
}

export function warnOfLargeFreshWorker({ name, policy }: Settings, residentBytes: number): void {
  const limit = Number(policy.recycleMemoryBytes) / MIB;
  emitWarning(
    new Error(
      `Worker '${name}' uses ${Math.ceil(residentBytes / MIB)} MiB before its first call, which is more than recycleAfter.memoryMb (${Math.round(limit)}). Each process will be replaced as soon as it has had a call. Raise the limit.`,
    ),
  );
}
