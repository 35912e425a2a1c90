// What workers, pools and runtimes share: events, output, references and closing.

import { channel } from 'node:diagnostics_channel';
import { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';

import { copies, type OpenHandle } from '../../shared/bridge/copies';
import { checking } from '../../shared/calls/callers';
import type { CrashRecord, ExitEvent, WorkerEvents } from '../../shared/types/events';
import { guarded } from '../../shared/util/logging';
import { fields, flag } from '../../shared/util/validate';
import { isDependent } from '../calls/host-shutdown';
import { EngineClient } from '../engine/engine-client';
import { describeCrash, withPlace } from '../failures/describe';
import { placeOf } from '../failures/place';
import { notActive } from '../failures/rejections';
import type { Launched } from '../launch/launcher';
import { MiddlewareRun } from '../middleware/nested-sends';
import { Sender } from './sender';
import { policyFor } from './signal-policy';

const checkCloseOptions = fields({ drain: flag });

export abstract class Handle extends EventEmitter {
  readonly name: string;
  protected readonly engine: EngineClient;
  protected readonly sender: Sender;
  #closed: Promise<void> | undefined;
  #isShuttingDown = false;
  readonly #forShutdown: OpenHandle = {
    setSignalRule: (rule) => this.engine.native.setSignalPolicy(policyFor(rule)),
    shutDown: (deadlines) => {
      this.#isShuttingDown = true;
      // A map that waits is left alone until the handle closes, since a running call may need it.
      this.engine.shutDown(deadlines);
    },
    hasPendingCalls: () =>
      this.engine.hasPendingCalls || (this.sender.replies?.hasPendingCalls ?? false),
    isInMiddleware: () => MiddlewareRun.currentId() !== undefined,
    drain: () => this.close({ drain: true }),
  };

  constructor(launched: Launched) {
    super();
    const { settings } = launched;
    this.name = settings.name;
    this.engine = new EngineClient(launched);
    this.sender = new Sender(
      settings,
      this.engine.types,
      () => !this.engine.keepAlive.isUnreferenced,
    );
    // These only show up as noise when a handle is logged.
    Object.defineProperties(this, {
      engine: { enumerable: false },
      sender: { enumerable: false },
    });
    copies.openHandles.add(this.#forShutdown);
  }

  get stdout(): Readable | null {
    return this.engine.output.stdout;
  }

  get stderr(): Readable | null {
    return this.engine.output.stderr;
  }

  ref(): this {
    this.engine.keepAlive.choose('ref');
    return this;
  }

  unref(): this {
    this.engine.keepAlive.choose('unref');
    return this;
  }

  async close(options: unknown = {}): Promise<void> {
    const { drain = false } = checking(() => checkCloseOptions(options, 'close options'));
    const { replies } = this.sender;
    this.sender.close();
    const closing = drain ? this.#drain() : this.engine.closeAll('now');
    this.#closed ??= closing.then(async () => {
      await replies?.rejectRest();
      copies.openHandles.delete(this.#forShutdown);
      this.engine.dispose();
    });
    await this.#closed;
  }

  /** Middleware may send to any key until the last call has passed it, so the groups linger until then. */
  #drain(): Promise<void> {
    const drainAll = (): Promise<void> => this.engine.closeAll('drain');
    const hasPendingCalls = this.sender.replies?.whenIdle(drainAll);
    return hasPendingCalls ? this.engine.closeAll('linger') : drainAll();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close({ drain: true });
  }

  protected get isClosing(): boolean {
    return this.#closed !== undefined || this.#isShuttingDown;
  }

  protected assertOpen(): void {
    if (this.isClosing) throw notActive();
  }

  /** During the host's shutdown, a closing handle still takes what running calls depend on. */
  protected assertTakesCall(): void {
    if (!isDependent()) this.assertOpen();
  }

  /** Tells the log, the diagnostics channel and each listener, none of which can disturb the others. */
  protected announce(key: string | undefined, name: keyof WorkerEvents, args: unknown[]): void {
    if (name === 'drain') this.sender.noteDrain();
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
    const { log } = this.engine.settings;
    const { pid, code, signal, workerStack } = details as ExitEvent;
    const who = `Worker '${this.name}'${pid === undefined ? '' : ` (pid ${pid})`}`;
    if (name === 'ready') log('info', `${who} is ready`, details);
    else if (name === 'exit' && workerStack !== undefined)
      log(
        'warn',
        withPlace(`${who} did not end and was killed`, placeOf(workerStack, 'stuck')),
        details,
      );
    else if (name === 'exit') log('debug', `${who} exited with ${signal ?? code}`, details);
    else if (name === 'crash')
      log('warn', `${who} crashed: ${describeCrash(details as CrashRecord)}`, details);
    else log('error', `${who} has failed and is not restarted`, details);
  }
}
