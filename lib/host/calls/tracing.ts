// The diagnostics channel that traces each `send`.

import { tracingChannel } from 'node:diagnostics_channel';

export interface TracedCall {
  workerName: string;
  type: string;
  payload: unknown;
  tag: unknown;
}

const tracing = tracingChannel<object, object>('sturdy-workers:send');
const { start, end, asyncStart, asyncEnd, error: failure } = tracing;

export function isTraced(): boolean {
  return (
    start.hasSubscribers ||
    end.hasSubscribers ||
    asyncStart.hasSubscribers ||
    asyncEnd.hasSubscribers ||
    failure.hasSubscribers
  );
}

export function trace(send: () => Promise<unknown>, call: TracedCall): Promise<unknown> {
  return tracing.tracePromise(send, call) as unknown as Promise<unknown>;
}
