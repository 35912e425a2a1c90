// The error for each reason that the core gives for rejecting a call.

import type { Rejection, Stage } from '../bridge/reports';
import type { Call } from '../calls/call';
import type { Settings } from '../options/settings';
import {
  WorkerClosedError,
  WorkerCrashedError,
  WorkerQueueFullError,
  WorkerStartError,
  WorkerTimeoutError,
} from '../shared/errors';
import { messageOf } from '../shared/validate';
import { type Crash, type Crashes, describeCrash } from './describe';

export function notActive(): WorkerClosedError {
  return new WorkerClosedError('Worker is not active');
}

const WAITED_FOR: Record<Stage, string> = {
  middleware: ", waiting for the host's middleware",
  stalledStreams:
    ', waiting behind streams that nobody reads. If their consumers wait for this call, raise maxInFlight or size',
  start: ', waiting for the worker to start it',
  handler: '',
  consumer: ', as its consumer took no item (consumerTimeoutMs)',
};

export function timeoutError(call: Call, stage: Stage): WorkerTimeoutError {
  const timeoutMs = stage === 'consumer' ? call.consumerTimeout : call.timeout;
  return new WorkerTimeoutError(
    `Call '${call.type}' timed out after ${timeoutMs} ms${WAITED_FOR[stage]}`,
    { messageType: call.type, timeoutMs },
  );
}

export function errorFor(
  rejection: Rejection,
  call: Call | undefined,
  settings: Settings,
  crashes: Crashes,
): unknown {
  const messageType = call?.type ?? '';
  switch (rejection.type) {
    case 'closed':
      return new WorkerClosedError('Worker closed');
    case 'queueFull':
      return new WorkerQueueFullError(
        `The queue of worker '${settings.name}' is full (maxQueue is ${settings.policy.maxQueue}), so '${messageType}' was not sent`,
      );
    case 'timedOut':
      return timeoutError(call as Call, rejection.stage);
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
  crashes: Crashes,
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
