// `createWorker` and `createPool`. A worker is a pool of one.

import type { WorkerSnapshot, WorkerState } from '../types/events';
import type { WorkerClient, WorkerPool } from '../types/handles';
import type { Contract, Given, MessageDefs } from '../types/messages';
import type { Driver, PoolOptions, WorkerOptions } from '../types/options';
import { integer } from '../validate';
import { notActive } from './explain';
import type { Group } from './group';
import { Handle } from './handle';
import { type Settings, settingsFrom } from './options';
import type { Sender, Target } from './sender';

/** What an adapter needs in order to send calls on terms of its own. */
export interface Workings {
  settings: Settings;
  sender: Sender;
  target: Target;
  isClosing(): boolean;
}

export class Worker extends Handle {
  readonly #group: Group;
  readonly #target: Target = {
    assertOpen: () => this.assertOpen(),
    submit: (call, writer) => {
      if (!this.#group.submit(call, writer)) throw notActive();
    },
  };

  constructor(settings: Settings) {
    super(settings);
    this.#group = this.station.open([], (name, ...args) => this.announce(undefined, name, args));
  }

  static async started<W extends Worker>(worker: W): Promise<W> {
    try {
      await worker.#group.start();
      return worker;
    } catch (error) {
      await worker.close();
      throw error;
    }
  }

  /** Undefined if `handle` is neither a worker nor a pool. */
  static workingsOf(handle: unknown): Workings | undefined {
    if (!(handle instanceof Worker)) return undefined;
    const { station, sender } = handle;
    const isClosing = (): boolean => handle.isClosing;
    return { settings: station.settings, sender, target: handle.#target, isClosing };
  }

  get pid(): number | undefined {
    return this.#group.status().pid ?? undefined;
  }

  get state(): WorkerState {
    return this.#group.status().state;
  }

  get isActive(): boolean {
    return !this.isClosing && !['failed', 'stopped'].includes(this.state);
  }

  get isConnected(): boolean {
    return this.#group.status().connected;
  }

  get needsDrain(): boolean {
    return this.#group.status().needsDrain;
  }

  get stderrTail(): string {
    return this.#group.stderrTail();
  }

  send(type: string, payload?: unknown, options?: unknown): Promise<unknown> {
    return this.sender.send(this.#target, type, payload, options);
  }

  stream(type: string, payload?: unknown, options?: unknown): AsyncIterableIterator<unknown> {
    return this.sender.stream(this.#target, type, payload, options);
  }

  reload(): Promise<void> {
    return this.renew(false);
  }

  restart(): Promise<void> {
    return this.renew(true);
  }

  snapshot(): WorkerSnapshot {
    const snapshot = this.#group.snapshot();
    if (!snapshot) throw notActive();
    return snapshot;
  }

  protected renew(forgive: boolean, slot?: number): Promise<void> {
    return this.#group.renew(forgive, slot) ?? Promise.reject(notActive());
  }

  protected sendToEach(type: string, payload: unknown, options: unknown): Promise<unknown>[] {
    const { slotsInUse } = this.#group.status();
    // With no worker to reach, one call gets the error that says why.
    const slots = slotsInUse.length > 0 || this.isActive ? slotsInUse : [0];
    return slots.map((slot) => this.sender.send(this.#target, type, payload, options, slot));
  }
}

class Pool extends Worker {
  broadcast(type: string, payload?: unknown, options?: unknown): Promise<unknown[]> {
    return Promise.all(this.sendToEach(type, payload, options));
  }

  override async restart(workerIndex?: number): Promise<void> {
    if (workerIndex !== undefined)
      integer(0, this.station.settings.policy.maxWorkers - 1)(workerIndex, 'workerIndex');
    await this.renew(true, workerIndex);
  }
}

/** Starts a supervised worker. Resolves once its script has called `startWorkerServer`. */
export async function createWorker<M extends Contract<M> = MessageDefs, D extends Driver = Driver>(
  options: WorkerOptions<Given<M>, Given<D>>,
): Promise<WorkerClient<M, D>> {
  const worker = await Worker.started(new Worker(settingsFrom('worker', options)));
  return worker as unknown as WorkerClient<M, D>;
}

/** Starts several workers behind one queue. Resolves once the smallest size is ready. */
export async function createPool<M extends Contract<M> = MessageDefs>(
  options: PoolOptions<Given<M>>,
): Promise<WorkerPool<M>> {
  const pool = await Worker.started(new Pool(settingsFrom('pool', options)));
  return pool as unknown as WorkerPool<M>;
}
