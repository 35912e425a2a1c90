// Turns on the core's capture of stacks, and tells it what only JavaScript knows.

import type { NativeChannel } from '../shared/bridge/addon';
import { loadAddon, MODULE_FILE, PRELOAD_FILE } from '../shared/bridge/native';
import { loadThreads } from '../shared/util/builtins';
import type { Connection } from './connection';

const OWN_FILES = [
  PRELOAD_FILE,
  'sturdy-main.cjs',
  'sturdy-launcher.cjs',
  'sturdy-host.cjs',
  MODULE_FILE,
];

const FAULT_SIGNALS = new Set<string | symbol>([
  'SIGABRT',
  'SIGIOT',
  'SIGTRAP',
  'SIGSEGV',
  'SIGBUS',
  'SIGFPE',
  'SIGILL',
]);

/** `loadsTypeScript`: a loader will turn source maps on before the script's first line. */
export function captureStacks({ channel, inThread }: Connection, loadsTypeScript: boolean): void {
  channel.captureStacks(OWN_FILES, heapLimitMb(inThread) * 2 ** 20, !process.permission);
  channel.setSourceMaps(loadsTypeScript || mapsSources());
  process.on('exit', () => {
    noteSourceMaps(channel);
    channel.reportExit();
  });
  if (!inThread) keepFaultHandlers();
}

/**
 * Node replaces the core's handler of a signal when the script starts or stops listening for it, as
 * signal-exit does for SIGABRT. Node does that in its own listeners for these events, which run first.
 */
function keepFaultHandlers(): void {
  const restore = (event: string | symbol): void => {
    if (FAULT_SIGNALS.has(event)) loadAddon().restoreFaultHandlers();
  };
  process.on('newListener', restore).on('removeListener', restore);
}

/** For once the script has loaded. */
export function noteSourceMaps(channel: NativeChannel): void {
  channel.setSourceMaps(mapsSources());
}

function mapsSources(): boolean {
  // Node 20.6 lacks the property.
  return process.sourceMapsEnabled ?? flags().includes('--enable-source-maps');
}

function heapLimitMb(inThread: boolean): number {
  const flagged = [...flags().matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1];
  if (Number(flagged) > 0) return Number(flagged);
  if (!inThread) return Infinity;
  return loadThreads().resourceLimits?.maxOldGenerationSizeMb || Infinity;
}

const flags = (): string => [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
