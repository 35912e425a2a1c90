// What a worker process does about SIGTERM and its like.
//
// systemd and pm2 signal every process of a service at once. Under `closeOnSignals` the host then
// drains, and its workers must live until it closes them. So a worker waits to hear of that drain,
// and then asks, since a busy host may not have seen its own signal yet.

import { FrameKind, SignalPolicy } from '../shared/bridge/protocol';
import { setDeadline } from '../shared/bridge/timers';
import { SHUTDOWN_SIGNALS } from '../shared/shutdown/hooks';
import type { Connection } from './connection';

/** A manager has signalled the host too by then, if it means to. */
const WAIT_FOR_HOST_MS = 1500;

export class Signals {
  readonly #connection: Connection;
  readonly #unanswered: NodeJS.Signals[] = [];
  #policy = SignalPolicy.Act;
  #runHooks: ((signal: NodeJS.Signals) => void) | undefined;
  #listening = false;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  setPolicy(policy: SignalPolicy): void {
    this.#policy = policy;
    this.#updateListeners();
    for (const signal of this.#unanswered.splice(0)) this.#act(signal);
  }

  /** Without this, a signal that is acted on has its usual effect. */
  handleWith(runHooks: (signal: NodeJS.Signals) => void): void {
    this.#runHooks = runHooks;
    this.#updateListeners();
  }

  #updateListeners(): void {
    const wanted = this.#runHooks !== undefined || this.#policy !== SignalPolicy.Act;
    if (wanted === this.#listening) return;
    this.#listening = wanted;
    for (const signal of SHUTDOWN_SIGNALS) this.#listenAgain(signal);
  }

  readonly #onSignal = (signal: NodeJS.Signals): void => {
    if (this.#policy !== SignalPolicy.Wait) return this.#act(signal);
    if (!this.#runHooks && scriptListensFor(signal)) return this.#leaveToScript(signal);
    setDeadline(() => this.#askHost(signal), WAIT_FOR_HOST_MS);
  };

  #askHost(signal: NodeJS.Signals): void {
    this.#unanswered.push(signal);
    this.#connection.post(FrameKind.Signalled);
  }

  /** The script's listeners run next. They may count the others, or raise the signal again. */
  #leaveToScript(signal: NodeJS.Signals): void {
    process.off(signal, this.#onSignal);
    void Promise.resolve().then(() => this.#listenAgain(signal));
  }

  #act(signal: NodeJS.Signals): void {
    if (this.#policy === SignalPolicy.Ignore) return;
    if (this.#runHooks) return this.#runHooks(signal);
    process.off(signal, this.#onSignal);
    process.kill(process.pid, signal);
    // Still here, so the script listens for it too. Listening again must wait for that delivery.
    setDeadline(() => this.#listenAgain(signal), WAIT_FOR_HOST_MS);
  }

  #listenAgain(signal: NodeJS.Signals): void {
    process.off(signal, this.#onSignal);
    // First in line, it still sees the listeners that were added with `once`.
    if (this.#listening) process.prependListener(signal, this.#onSignal);
  }
}

/** signal-exit, which many packages load, does not count: it acts only when nobody else listens. */
function scriptListensFor(signal: NodeJS.Signals): boolean {
  const emitters = [
    Reflect.get(globalThis, Symbol.for('signal-exit emitter')),
    Reflect.get(process, '__signal_exit_emitter__'),
  ] as ({ count?: number } | undefined)[];
  const passive = emitters.reduce((sum, emitter) => sum + (emitter?.count ?? 0), 0);
  return process.listenerCount(signal) > 1 + passive;
}
