// `closeOnSignals`: ends the host in good order on a signal or an uncaught error.

import { copies, type Registration } from '../../shared/bridge/copies';
import { setDeadline, setImmediate } from '../../shared/bridge/timers';
import {
  checkHooks,
  flush,
  reportUncaught,
  runHooks,
  SHUTDOWN_SIGNALS,
} from '../../shared/shutdown/hooks';
import {
  exit,
  hiddenFromReporters,
  interceptExit,
  type Listener,
  otherListeners,
  reportersDone,
} from '../../shared/shutdown/reporters';
import type { ShutdownCause } from '../../shared/types/events';
import { fields, positive } from '../../shared/util/validate';
import { beginAcceptingDependents, watchSettledCalls } from '../calls/host-shutdown';
import { setSignalRule } from './signal-policy';

/** Kubernetes allows a pod this long by default. */
const DEFAULT_TIMEOUT_MS = 30_000;
/**
 * The end of `timeoutMs` is kept from the calls, half for the workers' hooks and half for the host's.
 * Hooks flush and disconnect, which takes no longer for a longer timeout.
 */
const RESERVED_SHARE = 0.2;
const LONGEST_RESERVE_MS = 5_000;

const checkOptions = fields({
  timeoutMs: positive,
  beforeClose: checkHooks,
  onShutdown: checkHooks,
});
const { openHandles } = copies;
const registrations = new Set<Registration>();
let begun = false;
let failed = false;

export function registerCloseOnSignals(options: unknown): () => void {
  const {
    timeoutMs = DEFAULT_TIMEOUT_MS,
    beforeClose = [],
    onShutdown = [],
  } = checkOptions(options, 'options');
  // With a shutdown in each copy of the package, the first to exit would cut the others short.
  copies.register ??= register;
  return copies.register({ timeoutMs, beforeClose, onShutdown });
}

function register(registration: Registration): () => void {
  if (registrations.size === 0) setListeners('on');
  registrations.add(registration);
  return () => {
    if (registrations.delete(registration) && registrations.size === 0) setListeners('off');
  };
}

function setListeners(method: 'on' | 'off'): void {
  if (!begun) setSignalRule(method === 'on' ? 'wait' : 'act');
  for (const signal of SHUTDOWN_SIGNALS) process[method](signal, onSignal);
  // It goes first, since a reporter may exit from within its listener.
  process[method === 'on' ? 'prependListener' : method]('uncaughtException', onUncaught);
}

function onSignal(signal: NodeJS.Signals): void {
  void shutDown({ type: 'signal', signal });
}

const onUncaught: Listener = hiddenFromReporters((error, origin) => {
  failed = true;
  if (otherListeners(onUncaught) === 'reporters') interceptExit();
  void shutDown(reportUncaught(error, origin));
});

async function shutDown(cause: ShutdownCause): Promise<void> {
  if (begun) return;
  begun = true;
  setSignalRule('ignore');
  const all = [...registrations];
  const timeoutMs = Math.max(...all.map((registration) => registration.timeoutMs));
  const reserveMs = Math.min(timeoutMs * RESERVED_SHARE, LONGEST_RESERVE_MS);
  const endsAt = process.uptime() * 1000 + timeoutMs;
  const deadlines = { forCalls: endsAt - reserveMs, forWorkers: endsAt - reserveMs / 2 };
  setDeadline(() => exitWith(1), timeoutMs);
  const drainIsOver = new Promise<'late'>((resolve) =>
    setDeadline(() => resolve('late'), timeoutMs - reserveMs),
  );
  let wake: (() => void) | undefined;
  watchSettledCalls((wasCutOff) => {
    if (wasCutOff) failed = true;
    wake?.();
  });

  const beforeClose = all.flatMap((registration) => registration.beforeClose);
  if (beforeClose.length > 0) {
    const outcome = await Promise.race([runHooks(beforeClose, cause), drainIsOver]);
    if (outcome === 'late')
      console.error('The beforeClose hooks of closeOnSignals did not end in time');
    if (outcome !== true) failed = true;
  }

  // No handle closes until all are idle, since a call on one may need a call on another.
  beginAcceptingDependents();
  for (const handle of openHandles) handle.shutDown(deadlines);
  const allAreIdle = new Promise<void>((resolve) => (wake = whenAllAreIdle(resolve)));
  wake?.();
  await Promise.race([allAreIdle, drainIsOver]);
  await Promise.all([...openHandles].map((handle) => handle.drain()));

  const onShutdown = all.flatMap((registration) => registration.onShutdown);
  if (!(await runHooks(onShutdown, cause))) failed = true;
  await reportersDone();
  await flush([process.stdout, process.stderr]);
  exitWith(failed ? 1 : 0);
}

/** Returns a function that has it look, once the promises that have just settled have had their turn. */
function whenAllAreIdle(callback: () => void): () => void {
  let isScheduled = false;
  return () => {
    if (isScheduled) return;
    isScheduled = true;
    setImmediate(() => {
      isScheduled = false;
      if (![...openHandles].some((handle) => handle.hasPendingCalls())) callback();
    });
  };
}

/** A code that the program has set says more than ours. */
function exitWith(code: number): never {
  return exit(Number(process.exitCode ?? 0) || code);
}
