// Puts the core's verdicts into words: crash details, and the error for each kind of rejection.

import { existsSync } from 'node:fs';

import { loadOs } from '../builtins';
import { Reader, readThrown } from '../codec';
import {
  WorkerClosedError,
  WorkerCrashedError,
  WorkerQueueFullError,
  WorkerStartError,
  WorkerTimeoutError,
} from '../errors';
import type { CrashRecord, ShutdownReason } from '../types/events';
import { messageOf } from '../validate';
import type { Call } from './call';
import { isTypeScript } from './launch';
import type { Settings } from './options';
import type { RawCrash, Rejection } from './reports';

export type Crash = Omit<CrashRecord, 'action' | 'recentCrashes' | 'messages'>;

let signalNames: Map<number, NodeJS.Signals> | undefined;

export function signalName(signal: number | null): NodeJS.Signals | null {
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
  script: string,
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
  if (raw.startFailure !== null) {
    const { stderrTail, workerName, reason, cause } = crash;
    const why = whyNotStarted(raw, crash, settings, script);
    const details = {
      stderrTail,
      workerName,
      cause,
      ...(raw.startFailure !== 'notSpawned' && { reason }),
    };
    crash.cause = new WorkerStartError(`Worker '${workerName}' could not start: ${why}`, details);
  }
  return crash;
}

export function indexIn(settings: Settings, slot: number | null): { workerIndex?: number } {
  return settings.mode === 'pool' && slot !== null ? { workerIndex: slot } : {};
}

function reasonFrom(reason: RawCrash['reason']): ShutdownReason {
  if (reason.type === 'exit') return { ...reason, signal: signalName(reason.signal) };
  return reason.type === 'error' ? { type: 'error', error: new Error(reason.message) } : reason;
}

/** "exit code 1, diagnosis: uncaught-exception (boom)" */
export function describeCrash({ reason, diagnosis, cause }: Crash): string {
  const detail = cause === undefined ? '' : ` (${messageOf(cause)})`;
  return `${describeReason(reason)}, diagnosis: ${diagnosis}${detail}`;
}

function describeReason(reason: ShutdownReason): string {
  if (reason.type === 'close') return 'its channel closed';
  if (reason.type === 'error') return `channel error: ${reason.error.message}`;
  return reason.signal ? `signal ${reason.signal}` : `exit code ${reason.code ?? 'unknown'}`;
}

function whyNotStarted(raw: RawCrash, crash: Crash, settings: Settings, script: string): string {
  const { reason } = crash;
  if (raw.startFailure === 'notSpawned' && reason.type === 'error') return reason.error.message;
  if (raw.startFailure === 'timedOut') {
    const limit = `timeout.WORKER_STARTUP, ${settings.rules.startupTimeout} ms`;
    return `it timed out, and never called startWorkerServer() (${limit})`;
  }
  const { name, code } = Object(crash.cause) as NodeJS.ErrnoException;
  if (code?.endsWith?.('MODULE_NOT_FOUND') && !existsSync(script)) return `no such file: ${script}`;
  if (raw.uncaughtError !== null) {
    const what = name === 'SyntaxError' ? 'syntax error' : 'it threw while loading';
    const unreadable =
      name === 'SyntaxError' ||
      /UNKNOWN_FILE_EXTENSION|TYPE_STRIPPING/.test(String(code)) ||
      missesCompiledFile(messageOf(crash.cause));
    const hint =
      isTypeScript(script) && unreadable
        ? '. To run TypeScript scripts, install tsx (npm install tsx)'
        : '';
    return `${what}: ${name ? `${name}: ` : ''}${messageOf(crash.cause)}${hint}`;
  }
  const lastLine = crash.stderrTail.trimEnd().split('\n').at(-1)?.slice(0, 200);
  const said =
    lastLine && crash.diagnosis === 'exit' ? `. Its last words on stderr: ${lastLine}` : '';
  return `it ended (${describeCrash(crash)}) and never called startWorkerServer()${said}`;
}

/** Node's type stripping does not take './a.js' to mean './a.ts', as tsx does. */
function missesCompiledFile(message: string): boolean {
  const [, stem, kind] = /^Cannot find module '(.+)\.([cm]?)js'/.exec(message) ?? [];
  return stem !== undefined && existsSync(`${stem}.${kind}ts`);
}

export function notActive(): WorkerClosedError {
  return new WorkerClosedError('Worker is not active');
}

export function errorFor(
  rejection: Rejection,
  call: Call | undefined,
  settings: Settings,
  crashes: ReadonlyMap<number, Crash>,
): unknown {
  const messageType = call?.type ?? '';
  switch (rejection.type) {
    case 'closed':
      return new WorkerClosedError('Worker closed');
    case 'queueFull':
      return new WorkerQueueFullError(
        `The queue of worker '${settings.name}' is full (maxQueue is ${settings.policy.maxQueue}), so '${messageType}' was not sent`,
      );
    case 'timedOut': {
      const timeoutMs = call?.timeout ?? 0;
      const detail = rejection.started ? '' : ', waiting for the worker to start it';
      return new WorkerTimeoutError(
        `Call '${messageType}' timed out after ${timeoutMs} ms${detail}`,
        { messageType, timeoutMs },
      );
    }
    case 'cannotStart': {
      const crash = crashes.get(rejection.crash) as Crash;
      if (crash.cause instanceof WorkerStartError) return crash.cause;
      const { stderrTail, workerName, reason, cause } = crash;
      const message = `Worker '${workerName}' could not start: it crashed (${describeCrash(crash)})`;
      return new WorkerStartError(message, { stderrTail, workerName, reason, cause });
    }
    case 'crashed':
      return crashedError(rejection, call as Call, settings, crashes);
  }
}

function crashedError(
  rejection: Extract<Rejection, { type: 'crashed' }>,
  { type: messageType, maxAttempts, earlierAttempts }: Call,
  settings: Settings,
  crashes: ReadonlyMap<number, Crash>,
): WorkerCrashedError {
  const { crash: id, failedStart, crashLoop } = rejection;
  const attempts = earlierAttempts + rejection.attempts;
  const started = rejection.started || earlierAttempts > 0;
  const { at: _, ...crash } = crashes.get(id) as Crash;
  const ranOut = maxAttempts > 1 && attempts >= maxAttempts;
  const opening = ranOut
    ? `Worker crashed after ${attempts} attempts`
    : 'Worker crashed unexpectedly';
  const sentences = [
    `${opening} while processing '${messageType}': ${describeCrash(crashes.get(id) as Crash)}`,
  ];
  if (failedStart !== null) {
    crash.cause = crashes.get(failedStart)?.cause;
    sentences.push(messageOf(crash.cause));
  }
  if (!started) sentences.push('The handler had not started');
  if (crashLoop) {
    const { restart } = settings.policy;
    const why = restart
      ? `a crash loop (over ${restart.maxCrashes} crashes)`
      : 'a crash, as restart is off';
    sentences.push(
      `Worker '${settings.name}' has failed after ${why}, and takes no calls until it is restarted`,
    );
  }
  const details = { ...crash, messageType, attempts, maxAttempts, started };
  return new WorkerCrashedError(
    sentences.join('. '),
    details,
    crashLoop ? 'ERR_WORKER_CRASH_LOOP' : 'ERR_WORKER_CRASHED',
  );
}
