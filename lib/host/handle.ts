// What workers, pools and runtimes share: events, output, references and closing.

import { channel } from 'node:diagnostics_channel';
import { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';
import { clearTimeout } from 'node:timers';

import { setLongTimeout } from '../hooks';
import { guarded } from '../logging';
import type { CrashRecord, ExitEvent, WorkerEvents } from '../types/events';
import { fields, flag } from '../validate';
import { describeCrash, notActive } from './explain';
import type { Settings } from './options';
import { Sender } from './sender';
import { Station } from './station';

/** For `closeOnSignals`. */
export const openHandles = new Set<Handle>();

const checkCloseOptions = fields({ drain: flag });

export abstract class Handle extends EventEmitter {
  readonly name: string;
  protected readonly station: Station;
  protected readonly sender: Sender;
  #closed: Promise<void> | undefined;

  constructor(settings: Settings) {
    super();
    this.name = settings.name;
    this.station = new Station(settings);
    this.sender = new Sender(settings);
    // These only show up as noise when a handle is logged.
    Object.defineProperties(this, {
      station: { enumerable: false },
      sender: { enumerable: false },
    });
    openHandles.add(this);
  }

  get stdout(): Readable | null {
    return this.station.output.stdout;
  }

  get stderr(): Readable | null {
    return this.station.output.stderr;
  }

  ref(): this {
    return this.#keepHostAlive(true);
  }

  unref(): this {
    return this.#keepHostAlive(false);
  }

  async close(options: unknown = {}): Promise<void> {
    const { drain = false } = checkCloseOptions(options, 'close options');
    const backlog = drain ? this.sender.interceptor?.backlog() : undefined;
    const closing = backlog
      ? this.#within(backlog).then(() => this.#closeGroups(true))
      : this.#closeGroups(drain);
    this.#closed ??= closing.then(() => {
      openHandles.delete(this);
      this.station.dispose();
    });
    await this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close({ drain: true });
  }

  protected get isClosing(): boolean {
    return this.#closed !== undefined;
  }

  protected assertOpen(): void {
    if (this.isClosing) throw notActive();
  }

  /** Tells the log, the diagnostics channel and each listener, none of which can disturb the others. */
  protected announce(key: string | undefined, name: keyof WorkerEvents, args: unknown[]): void {
    if (name !== 'message' && name !== 'drain') {
      const details = {
        workerName: this.name,
        ...(key !== undefined && { key }),
        ...(args[0] as object),
      };
      this.#log(name, details);
      channel(`sturdy-workers:${name}`).publish(details);
    }
    for (const listener of this.rawListeners(name)) {
      guarded(`'${name}' listener`, () =>
        listener.apply(this, key === undefined ? args : [key, ...args]),
      );
    }
  }

  #log(name: 'ready' | 'exit' | 'crash' | 'failed', details: object): void {
    const { log } = this.station.settings;
    const { pid, code, signal } = details as ExitEvent;
    const who = `Worker '${this.name}'${pid === undefined ? '' : ` (pid ${pid})`}`;
    if (name === 'ready') log('info', `${who} is ready`, details);
    else if (name === 'exit') log('debug', `${who} exited with ${signal ?? code}`, details);
    else if (name === 'crash')
      log('warn', `${who} crashed: ${describeCrash(details as CrashRecord)}`, details);
    else log('error', `${who} has failed and is not restarted`, details);
  }

  #closeGroups(drain: boolean): Promise<void> {
    this.sender.interceptor?.rejectHeld();
    return this.station.closeAll(drain);
  }

  /** Waits for calls that are still in middleware, but not for ever. */
  #within(backlog: Promise<void>): Promise<void> {
    return new Promise((resolve) => {
      const timer = setLongTimeout(resolve, this.station.settings.policy.shutdownTimeout);
      void backlog.then(() => (clearTimeout(timer), resolve()));
    });
  }

  #keepHostAlive(wanted: boolean): this {
    this.station.keepsHostAlive = wanted;
    this.station.updateKeepAlive();
    return this;
  }
}
