// Turns the core's report of a crash into the one that users see.

import { WorkerStartError } from '../../shared/api/errors';
import type { GroupRecord, RawCrash, Sample } from '../../shared/bridge/records';
import { aboutWorker } from '../../shared/calls/callers';
import { Reader, readThrown } from '../../shared/codec';
import type { ExitEvent, ShutdownReason, StackSample } from '../../shared/types/events';
import { loadOs } from '../../shared/util/builtins';
import { unhandled } from '../../shared/util/unhandled';
import type { Settings } from '../options/settings';
import { type Crash, placeOfCrash, withPlace, withPlaceSentence } from './describe';
import { stackOfThrown, stackText } from './place';
import { type StartContext, whyNotStarted } from './start';

let signalNames: Map<number, NodeJS.Signals> | undefined;

function signalName(signal: number | null): NodeJS.Signals | null {
  if (signal === null) return null;
  // Reversed, so that of two names for one number the first wins: SIGABRT, not SIGIOT.
  signalNames ??= new Map(
    Object.entries(loadOs().constants.signals)
      .map(([name, number]) => [number, name as NodeJS.Signals] as const)
      .toReversed(),
  );
  return signalNames.get(signal) ?? (`SIG${signal}` as NodeJS.Signals);
}

export function crashFrom(
  raw: RawCrash,
  ageMicros: number,
  settings: Settings,
  context: StartContext,
): Crash {
  const crash: Crash = {
    at: Date.now() - Math.round(ageMicros / 1000),
    pid: raw.pid ?? undefined,
    workerName: settings.name,
    ...indexIn(settings, raw.slot),
    reason: reasonFrom(raw.reason),
    diagnosis: raw.diagnosis,
    stderrTail: raw.stderrTail,
  };
  if (raw.uncaughtError !== null)
    crash.cause = readThrown(Reader.of(Buffer.from(raw.uncaughtError, 'base64')));
  const workerStack =
    raw.diagnosis === 'uncaught-exception' ? stackOfThrown(crash.cause) : stackText(raw.stack);
  if (workerStack !== undefined && settings.policy.captureStacks) crash.workerStack = workerStack;
  if (raw.startFailure !== null) {
    const { stderrTail, workerName, reason, cause } = crash;
    const addPlace = raw.startFailure === 'timedOut' ? withPlace : withPlaceSentence;
    const why = addPlace(whyNotStarted(raw, crash, settings, context), placeOfCrash(crash));
    const details = {
      stderrTail,
      workerName,
      cause,
      workerStack: crash.workerStack,
      ...(raw.startFailure !== 'notSpawned' && { reason }),
    };
    const message = `Worker '${workerName}' could not start: ${why}`;
    crash.cause = aboutWorker(new WorkerStartError(message, details));
  }
  return crash;
}

export function exitEventFrom(
  { pid, slot, code, signal, expected, cause, stack }: Extract<GroupRecord, { type: 'exit' }>,
  settings: Settings,
): ExitEvent {
  const event: ExitEvent = {
    pid: pid ?? undefined,
    ...indexIn(settings, slot),
    code,
    signal: signalName(signal),
    expected,
    cause,
  };
  const workerStack = stackText(stack);
  if (workerStack !== undefined) event.workerStack = workerStack;
  return event;
}

export function indexIn(settings: Settings, slot: number | null): { workerIndex?: number } {
  return settings.mode === 'pool' && slot !== null ? { workerIndex: slot } : {};
}

export function sampleFrom({ worker, stack }: Sample, settings: Settings): StackSample {
  const isBusy = stack !== null && stack.activity !== 'idle';
  return {
    pid: worker.pid ?? undefined,
    ...indexIn(settings, worker.slot),
    stack: stackText(stack) ?? (isBusy ? '    at <unknown>' : undefined),
  };
}

function reasonFrom(reason: RawCrash['reason']): ShutdownReason {
  switch (reason.type) {
    case 'exit':
      return { ...reason, signal: signalName(reason.signal) };
    case 'error':
      return { type: 'error', error: new Error(reason.message) };
    case 'close':
      return reason;
    default:
      return unhandled(reason);
  }
}
