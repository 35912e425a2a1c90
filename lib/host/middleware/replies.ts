// The host's middleware, on the way back. The core is done with these calls, so their timeout and
// their end at a close are kept here.

import { WorkerClosedError } from '../../shared/api/errors';
import { clearTimeout, setImmediate, setDeadline, type Timer } from '../../shared/bridge/timers';
import { aboutWorker, refusedLater } from '../../shared/calls/callers';
import { applyToReply, type Reply } from '../../shared/calls/middleware-steps';
import { inCurrentContext } from '../../shared/util/async-context';
import type { Call, CallGroup } from '../calls/call';
import { timeoutError } from '../failures/rejections';
import type { Settings } from '../options/settings';
import { MiddlewareRun } from './nested-sends';

const IN_MIDDLEWARE = { stage: 'middleware', worker: null, stack: null } as const;

export class ReplyMiddleware {
  readonly #settings: Settings;
  readonly #keepsHostAlive: () => boolean;
  readonly #unsettled = new Set<Call>();
  #onIdle: (() => void) | undefined;

  constructor(settings: Settings, keepsHostAlive: () => boolean) {
    this.#settings = settings;
    this.#keepsHostAlive = keepsHostAlive;
  }

  /** Has the call's replies pass through middleware, in order and in the sender's async context. */
  attach(call: Call): void {
    this.#unsettled.add(call);
    call.onSettled = () => {
      this.#unsettled.delete(call);
      if (this.#unsettled.size === 0) this.#onIdle?.();
    };
    let previous = Promise.resolve();
    const intercept: Call['intercept'] = (kind, payload) => {
      previous = previous.then(async () => {
        if (call.settled) return;
        if (kind === 'rejection') return call.reject(payload);
        if (kind === 'result' && call.onItem) return call.resolve(undefined);
        const { succeeded, value } = await this.#pass(call, {
          succeeded: kind !== 'error',
          value: payload,
        });
        if (kind === 'item') {
          if (!succeeded) call.cancel(refusedLater(value));
          else if (!call.settled) call.onItem?.(value);
        } else if (succeeded) {
          call.resolve(value);
        } else {
          call.reject(refusedLater(value));
        }
      });
    };
    call.intercept = inCurrentContext(intercept);
  }

  get hasPendingCalls(): boolean {
    return this.#unsettled.size > 0;
  }

  /** Returns false, and never calls back, if no call is pending now. */
  whenIdle(callback: () => void): boolean {
    if (this.#unsettled.size > 0) this.#onIdle = callback;
    return this.#unsettled.size > 0;
  }

  /** For when the core has closed every group, or this one. */
  async rejectRest(group?: CallGroup): Promise<void> {
    // Synchronous middleware gets to finish with the replies that came before the close.
    if (this.#unsettled.size > 0) await new Promise<void>((next) => setImmediate(next));
    for (const call of this.#unsettled) {
      if (group && call.group !== group) continue;
      call.rejection = { type: 'closed', started: true, cutOffBy: null, stack: null };
      call.cancel(aboutWorker(new WorkerClosedError('Worker closed')));
    }
  }

  async #pass(call: Call, reply: Reply): Promise<Reply> {
    const run = new MiddlewareRun();
    let timer: Timer | undefined;
    const leave = (): void => {
      run.end();
      clearTimeout(timer);
    };
    call.leaveMiddleware = leave;
    const onWait = (): void => {
      if (call.settled || call.timeout === Infinity) return;
      timer = setDeadline(
        () => call.cancel(aboutWorker(timeoutError(call, IN_MIDDLEWARE, this.#settings))),
        call.timeout,
      );
      if (!this.#keepsHostAlive()) timer.unref();
    };
    const request = { type: call.type, tx: call.tx as string, meta: call.meta };
    const passed = await run.enter(() =>
      applyToReply(this.#settings.middleware, request, 'incoming', reply, onWait),
    );
    leave();
    return passed;
  }
}
