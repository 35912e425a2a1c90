// The error for each reason that the core gives for rejecting a call.

import {
  WorkerClosedError,
  WorkerCrashedError,
  WorkerQueueFullError,
  WorkerStartError,
  WorkerTimeoutError,
} from '../../shared/api/errors';
import type { DrainLimit, RawStack, Rejection, Stage } from '../../shared/bridge/records';
import { aboutWorker } from '../../shared/calls/callers';
import { messageOf } from '../../shared/util/quote';
import { unhandled } from '../../shared/util/unhandled';
import type { Settings } from '../options/settings';
import { indexIn } from './crash';
import {
  type Crash,
  type Crashes,
  describeCrash,
  placeOfCrash,
  withPlace,
  withPlaceSentence,
} from './describe';
import { type LeaseEnd, leaseEnded, leaseEndFor } from './leases';
import { placeOf, stackText } from './place';

/** What an error says about its call. */
interface RejectedCall {
  /** The lease that it was sent through. */
  readonly lease?: { readonly end: LeaseEnd | undefined } | undefined;
  type: string;
  timeout: number;
  consumerTimeout: number;
  maxAttempts: number;
  earlierAttempts: number;
}

export function notActive(): WorkerClosedError {
  return new WorkerClosedError('Worker is not active');
}

function waitedFor(stage: Stage, { mode }: Settings): string {
  const makeRoom = `raise maxInFlight or ${mode === 'runtime' ? 'maxWorkers' : 'size'}`;
  const reasons: Record<Stage, string> = {
    middleware: ", waiting for the host's middleware",
    stalledStreams: `, waiting behind streams that nobody reads. If their consumers wait for this call, ${makeRoom}`,
    idleLeases: `, waiting behind leases that run no call. Release them, send this call through one, or ${makeRoom}`,
    start: ', waiting for the worker to start it',
    handler: '',
    consumer: ', as its consumer took no item (consumerTimeoutMs)',
  };
  return reasons[stage];
}

export function timeoutError(
  call: RejectedCall,
  { stage, worker, stack }: Omit<Extract<Rejection, { type: 'timedOut' }>, 'type'>,
  settings: Settings,
): WorkerTimeoutError {
  const timeoutMs = stage === 'consumer' ? call.consumerTimeout : call.timeout;
  const wasWaiting = stage === 'handler' && stack?.activity === 'idle';
  const why = wasWaiting
    ? ': the handler was waiting, and the event loop was free'
    : blockage(stack);
  return new WorkerTimeoutError(
    `Call '${call.type}' timed out after ${timeoutMs} ms${waitedFor(stage, settings)}${why}`,
    {
      messageType: call.type,
      timeoutMs,
      pid: worker?.pid ?? undefined,
      workerName: settings.name,
      ...indexIn(settings, worker?.slot ?? null),
      workerStack: stackText(stack),
    },
  );
}

function cutOff(limit: DrainLimit | null, { policy }: Settings): string {
  switch (limit) {
    case null:
      return '';
    case 'shutdownTimeout':
      return `, because the drain took longer than shutdownTimeoutMs (${policy.shutdownTimeout} ms)`;
    case 'noProgress':
      return `, because no call of the drain had settled for ${policy.shutdownTimeout} ms (to allow more, set shutdownTimeoutMs)`;
    case 'hostShutdown':
      return ', because the drain had used up its share of the timeoutMs of closeOnSignals';
    default:
      return unhandled(limit);
  }
}

function blockage(stack: RawStack | null): string {
  if (stack === null || stack.activity === 'idle') return '';
  const what = stack.activity === 'yielding' ? 'the worker was busy' : 'the event loop was blocked';
  return withPlace(`: ${what}`, placeOf(stackText(stack), 'stuck'));
}

/**
 * Never throws. The call's promise must settle even if user code, such as a stack trace hook, throws
 * while the error is made, so what was thrown then takes the error's place.
 */
export function errorFor(
  rejection: Rejection,
  call: RejectedCall | undefined,
  settings: Settings,
  crashes: Crashes,
): unknown {
  try {
    return aboutWorker(makeError(rejection, call, settings, crashes));
  } catch (error) {
    return error;
  }
}

function makeError(
  rejection: Rejection,
  call: RejectedCall | undefined,
  settings: Settings,
  crashes: Crashes,
): Error {
  const messageType = call?.type ?? '';
  switch (rejection.type) {
    case 'closed': {
      const message = `Worker closed${cutOff(rejection.cutOffBy, settings)}${blockage(rejection.stack)}`;
      return new WorkerClosedError(message, { workerStack: stackText(rejection.stack) });
    }
    case 'leaseEnded':
      return leaseEnded(call?.lease?.end ?? leaseEndFor(rejection.cause));
    case 'queueFull':
      return new WorkerQueueFullError(
        `The queue of worker '${settings.name}' is full (maxQueue is ${settings.policy.maxQueue}), so '${messageType}' was not sent`,
      );
    case 'timedOut':
      return timeoutError(call as RejectedCall, rejection, settings);
    case 'cannotStart': {
      const crash = crashes.get(rejection.crash) as Crash;
      const { stderrTail, workerName, reason, cause, workerStack } = crash;
      // Each caller gets an error of its own, since the stack names it.
      if (cause instanceof WorkerStartError)
        return new WorkerStartError(cause.message, { ...cause, cause: cause.cause, workerStack });
      const message = `Worker '${workerName}' could not start: it crashed (${describeCrash(crash)})`;
      const details = { stderrTail, workerName, reason, cause, workerStack };
      return new WorkerStartError(withPlace(message, placeOfCrash(crash)), details);
    }
    case 'crashed':
      return crashedError(rejection, call as RejectedCall, settings, crashes);
    default:
      return unhandled(rejection);
  }
}

function crashedError(
  rejection: Extract<Rejection, { type: 'crashed' }>,
  { type: messageType, maxAttempts, earlierAttempts }: RejectedCall,
  settings: Settings,
  crashes: Crashes,
): WorkerCrashedError {
  const { crash: id, failedStart, crashLoop } = rejection;
  const attempts = earlierAttempts + rejection.attempts;
  const started = rejection.started || earlierAttempts > 0;
  const crash = crashes.get(id) as Crash;
  const { at: _, ...fields } = crash;
  const ranOut = maxAttempts > 1 && attempts >= maxAttempts;
  const opening = ranOut
    ? `Worker crashed after ${attempts} attempts`
    : 'Worker crashed unexpectedly';
  const sentences = [`${opening} while processing '${messageType}': ${describeCrash(crash)}`];
  if (failedStart !== null) {
    fields.cause = crashes.get(failedStart)?.cause;
    sentences.push(messageOf(fields.cause));
  }
  if (!started) sentences.push('The handler had not started');
  if (rejection.spentInput && attempts < maxAttempts)
    sentences.push(
      "It was not retried, because part of its input had been read. To allow that, give 'input' as a function",
    );
  if (crashLoop) {
    const { restart } = settings.policy;
    const why = restart
      ? `a crash loop (over ${restart.maxCrashes} crashes)`
      : 'a crash, as restart is off';
    sentences.push(
      `Worker '${settings.name}' has failed after ${why}, and takes no calls until it is restarted`,
    );
  }
  const addPlace = sentences.length === 1 ? withPlace : withPlaceSentence;
  const details = { ...fields, messageType, attempts, maxAttempts, started };
  return new WorkerCrashedError(
    addPlace(sentences.join('. '), placeOfCrash(crash)),
    details,
    crashLoop ? 'ERR_WORKER_CRASH_LOOP' : 'ERR_WORKER_CRASHED',
  );
}
