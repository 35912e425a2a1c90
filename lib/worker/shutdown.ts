// Every way that a worker ends and can still act: it tells the host, runs its hooks, and exits.

import { FrameKind, type SignalPolicy } from '../shared/bridge/protocol';
import { setImmediate, setDeadline } from '../shared/bridge/timers';
import { flush, runHooks } from '../shared/shutdown/hooks';
import { exit, reportersDone } from '../shared/shutdown/reporters';
import type { ShutdownCause, ShutdownHook } from '../shared/types/events';
import type { Log } from '../shared/util/logging';
import type { ServerState } from './running-call';
import { Signals } from './signals';
import { prepareStdio } from './stdio';
import { UncaughtErrors } from './uncaught';

/** Without hooks, an orphan has only its output to finish. */
const ORPHAN_GRACE_WITHOUT_HOOKS_MS = 500;

export class Shutdown {
  readonly #state: ServerState;
  readonly #openStreams: NodeJS.WriteStream[];
  readonly #uncaught: UncaughtErrors;
  /** Only a process gets signals. */
  readonly #signals: Signals | undefined;
  #hooks: ShutdownHook[] = [];
  #log: Log = () => {};
  #hooksDone: Promise<void> | undefined;
  #failed = false;
  #begun = false;

  constructor(state: ServerState) {
    this.#state = state;
    this.#signals = state.connection.inThread ? undefined : new Signals(state.connection);
    this.setSignalPolicy(state.connection.channel.firstSignalPolicy());
    this.#openStreams = prepareStdio(state.connection);
    this.#setOrphanGrace();
    this.#uncaught = new UncaughtErrors(state.connection);
  }

  get hasBegun(): boolean {
    return this.#begun;
  }

  configure(hooks: ShutdownHook[], log: Log): void {
    this.#hooks = hooks;
    this.#log = log;
    if (hooks.length === 0) return;
    this.#setOrphanGrace();
    this.#uncaught.onFatal((cause) => {
      this.#failed = true;
      void this.begin(cause);
    });
    this.#signals?.handleWith((signal) => {
      void this.begin({ type: 'signal', signal });
    });
  }

  setSignalPolicy(policy: SignalPolicy): void {
    this.#signals?.setPolicy(policy);
  }

  /** Resolves when the hooks have run. `hostAllowsMs` is given when the host asks for the end. */
  begin(cause: ShutdownCause, hostAllowsMs?: number): Promise<void> {
    if (!this.#begun) {
      this.#begun = true;
      const { connection } = this.#state;
      if (hostAllowsMs === undefined) connection.post(FrameKind.Leaving);
      // Exiting just before the host's kill lets the exit code say that the hooks ran out of time.
      setDeadline(() => exit(1), withMargin(hostAllowsMs ?? connection.settings.shutdownTimeoutMs));
      this.#log(
        'info',
        `Worker '${connection.settings.name}' is shutting down: ${cause.type}`,
        cause,
      );
      this.#hooksDone = runHooks(this.#hooks, cause).then((succeeded) => {
        if (!succeeded) this.#failed = true;
        void this.#exit(cause.type === 'stop');
      });
    } else if (hostAllowsMs !== undefined) {
      this.#state.onIdle?.();
    }
    return this.#hooksDone ?? Promise.resolve();
  }

  async #exit(afterRunningCalls: boolean): Promise<void> {
    if (afterRunningCalls) {
      if (this.#state.running.size > 0)
        await new Promise<void>((idle) => (this.#state.onIdle = idle));
      await new Promise<void>((next) => setImmediate(next));
    }
    await reportersDone();
    await flush(this.#openStreams);
    exit(this.#failed ? 1 : 0);
  }

  #setOrphanGrace(): void {
    const { channel, settings } = this.#state.connection;
    const needed = this.#hooks.length > 0 ? Infinity : ORPHAN_GRACE_WITHOUT_HOOKS_MS;
    channel.setOrphanGrace(Math.min(needed, withMargin(settings.shutdownTimeoutMs)));
  }
}

function withMargin(milliseconds: number): number {
  return milliseconds - Math.min(milliseconds / 10, 200);
}
