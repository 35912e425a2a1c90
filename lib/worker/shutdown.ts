// Every way that a worker ends and can still act: it tells the host, runs its hooks, and exits.

import { setImmediate } from 'node:timers';

import { writeThrown, Writer } from '../codec';
import { flush, reportUncaught, runHooks, setLongTimeout, SHUTDOWN_SIGNALS } from '../hooks';
import type { Log } from '../logging';
import { Frame } from '../protocol';
import type { ShutdownCause, ShutdownHook } from '../types/events';
import type { Workplace } from './job';
import { prepareStdio } from './stdio';

/** Without hooks, an orphan has only its output to finish. */
const ORPHAN_GRACE_WITHOUT_HOOKS_MS = 500;

export class Shutdown {
  readonly #place: Workplace;
  readonly #openStreams: NodeJS.WriteStream[];
  #hooks: ShutdownHook[] = [];
  #log: Log = () => {};
  #hooksDone: Promise<void> | undefined;
  #failed = false;
  #begun = false;

  constructor(place: Workplace) {
    this.#place = place;
    this.#openStreams = prepareStdio(place.connection);
    this.#setOrphanGrace();
    // A monitor sees the error and leaves Node to print it and exit, as it would anyway.
    process.on('uncaughtExceptionMonitor', (error) => {
      if (!this.#isHandledByScript()) this.#reportFatal(error);
    });
  }

  get hasBegun(): boolean {
    return this.#begun;
  }

  configure(hooks: ShutdownHook[], log: Log): void {
    this.#hooks = hooks;
    this.#log = log;
    if (hooks.length === 0) return;
    this.#setOrphanGrace();
    process.on('uncaughtException', (error, origin) => {
      if (this.#isHandledByScript()) return;
      this.#failed = true;
      void this.begin(reportUncaught(error, origin));
    });
    if (this.#place.connection.inThread) return;
    for (const signal of SHUTDOWN_SIGNALS) {
      process.on(signal, () => void this.begin({ type: 'signal', signal }));
    }
  }

  /** Resolves when the hooks have run. `hostAllowsMs` is given when the host asks for the end. */
  begin(cause: ShutdownCause, hostAllowsMs?: number): Promise<void> {
    if (!this.#begun) {
      this.#begun = true;
      const { connection } = this.#place;
      if (hostAllowsMs === undefined) connection.post(Frame.Leaving);
      // Exiting just before the host's kill lets the exit code say that the hooks ran out of time.
      setLongTimeout(
        () => process.exit(1),
        withMargin(hostAllowsMs ?? connection.settings.shutdownTimeoutMs),
      );
      this.#log(
        'info',
        `Worker '${connection.settings.name}' is shutting down: ${cause.type}`,
        cause,
      );
      this.#hooksDone = runHooks(this.#hooks, cause).then((succeeded) => {
        this.#failed ||= !succeeded;
        void this.#exit(cause.type === 'stop');
      });
    } else if (hostAllowsMs !== undefined) {
      this.#place.onIdle?.();
    }
    return this.#hooksDone ?? Promise.resolve();
  }

  async #exit(afterRunningCalls: boolean): Promise<void> {
    if (afterRunningCalls) {
      if (this.#place.running.size > 0)
        await new Promise<void>((idle) => (this.#place.onIdle = idle));
      await new Promise((next) => setImmediate(next));
    }
    await flush(this.#openStreams);
    process.exit(this.#failed ? 1 : 0);
  }

  #setOrphanGrace(): void {
    const { channel, settings } = this.#place.connection;
    const needed = this.#hooks.length > 0 ? Infinity : ORPHAN_GRACE_WITHOUT_HOOKS_MS;
    channel.setOrphanGrace(Math.min(needed, withMargin(settings.shutdownTimeoutMs)));
  }

  /** A script that listens for uncaught errors itself has chosen to survive them. */
  #isHandledByScript(): boolean {
    const own = this.#hooks.length > 0 ? 1 : 0;
    return (
      process.listenerCount('uncaughtException') > own ||
      process.hasUncaughtExceptionCaptureCallback()
    );
  }

  #reportFatal(error: unknown): void {
    const { connection } = this.#place;
    // Node prints the uncaught error of a process, but not of a thread.
    if (connection.inThread && this.#hooks.length === 0) console.error(error);
    const writer = Writer.take();
    writeThrown(writer, error, 0);
    connection.post(Frame.Fatal, Buffer.from(writer.toBuffer().toString('base64'), 'latin1'));
  }
}

function withMargin(milliseconds: number): number {
  return milliseconds - Math.min(milliseconds / 10, 200);
}
