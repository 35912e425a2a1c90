// `createWorker` and `createPool`. A worker is a pool of one.

import { checking, refusedAtOnce } from '../../shared/calls/callers';
import { warmUp } from '../../shared/codec';
import type { StackSample, WorkerSnapshot, WorkerState } from '../../shared/types/events';
import { integer } from '../../shared/util/validate';
import { refuseSingleInput } from '../calls/send-options';
import type { GroupClient } from '../engine/group-client';
import { notActive } from '../failures/rejections';
import type { Launched } from '../launch/launcher';
import { attempt, type AttemptEnd, type AttemptMessage } from './adapter-attempt';
import { Handle } from './handle';
import { acquire } from './lease';
import type { Target } from './sender';

/** A worker or a pool, as an adapter sees it. */
export interface LocalPool {
  readonly name: string;
  /** Only a pool's calls take `affinity`. */
  readonly isPool: boolean;
  readonly maxWorkers: number;
  readonly maxInFlight: number;
  maxAttemptsFor(type: string): number;
  /** Throws if the handle is closing. */
  assertOpen(): void;
  isClosing(): boolean;
  /** Sends a call that the core does not retry. */
  attempt(message: AttemptMessage, earlierAttempts: number): Promise<AttemptEnd>;
}

export class Worker extends Handle {
  readonly #group: GroupClient;
  readonly #target: Target = {
    assertOpen: () => this.assertTakesCall(),
    needsDrain: () => this.#group.needsDrain,
    served: () => this.#group.calls.served,
    reserve: (call, bytes, parent) => {
      if (!this.#group.calls.reserve(call, bytes, parent)) throw notActive();
    },
    submit: (call, writer) => {
      if (!this.#group.calls.submit(call, writer)) throw notActive();
    },
  };

  constructor(launched: Launched) {
    super(launched);
    this.#group = this.engine.adopt(launched.group, launched.exposed, (name, ...args) =>
      this.announce(undefined, name, args),
    );
  }

  static async started(Kind: typeof Worker, launched: Launched): Promise<Worker> {
    const worker = new Kind(launched);
    try {
      // The process is booting, so there is time.
      warmUp();
      await worker.#group.tasks.adopt(launched.startTask);
      worker.#group.awaitListeners();
      return worker;
    } catch (error) {
      await worker.close();
      throw error;
    }
  }

  /** Undefined if `handle` is neither a worker nor a pool. */
  static asLocalPool(handle: unknown): LocalPool | undefined {
    if (!(handle instanceof Worker)) return undefined;
    const { name, mode, policy, rules } = handle.engine.settings;
    const destination = {
      sender: handle.sender,
      target: handle.#target,
      isClosing: () => handle.isClosing,
    };
    return {
      name,
      isPool: mode === 'pool',
      maxWorkers: policy.maxWorkers,
      maxInFlight: policy.maxInFlight,
      maxAttemptsFor: (type) => rules.for(type).maxAttempts,
      assertOpen: () => handle.assertOpen(),
      isClosing: destination.isClosing,
      attempt: (message, earlierAttempts) => attempt(destination, message, earlierAttempts),
    };
  }

  get pid(): number | undefined {
    return this.#group.view.status().pid ?? undefined;
  }

  get state(): WorkerState {
    return this.#group.view.status().state;
  }

  get isActive(): boolean {
    return !this.isClosing && !['failed', 'stopped'].includes(this.state);
  }

  get isConnected(): boolean {
    return this.#group.view.status().connected;
  }

  get needsDrain(): boolean {
    return this.#group.needsDrain;
  }

  get stderrTail(): string {
    return this.#group.view.stderrTail();
  }

  send(type: string, payload?: unknown, options?: unknown): Promise<unknown> {
    return this.sender.send(this.#target, type, payload, options);
  }

  stream(type: string, payload?: unknown, options?: unknown): AsyncIterableIterator<unknown> {
    return this.sender.stream(this.#target, type, payload, options);
  }

  proxy(options?: unknown): object {
    return this.sender.proxy(this.#target, options);
  }

  map(type: string, items: unknown, options?: unknown): AsyncIterableIterator<unknown> {
    return this.sender.map(this.#target, type, items, options);
  }

  acquire(options?: unknown): Promise<object> {
    return acquire(this.sender, this.engine.settings, options, (place) => {
      if (!this.#group.calls.acquire(place)) throw notActive();
    });
  }

  reload(): Promise<void> {
    return this.replaceWorkers('reload');
  }

  restart(): Promise<void> {
    return this.replaceWorkers('restart');
  }

  snapshot(): WorkerSnapshot {
    const snapshot = this.#group.view.snapshot();
    if (!snapshot) throw notActive();
    return snapshot;
  }

  stacks(): Promise<StackSample[]> {
    return this.#group.stacks();
  }

  protected replaceWorkers(how: 'reload' | 'restart', slot?: number): Promise<void> {
    return this.#group.replaceWorkers(how, slot) ?? Promise.reject(refusedAtOnce(notActive()));
  }

  protected sendToEach(type: string, payload: unknown, options: unknown): Promise<unknown>[] {
    const { slotsInUse } = this.#group.view.status();
    // With no worker to reach, one call gets the error that says why.
    const slots = slotsInUse.length > 0 || this.isActive ? slotsInUse : [0];
    return slots.map((slot) => this.sender.send(this.#target, type, payload, options, slot));
  }
}

class Pool extends Worker {
  async broadcast(type: string, payload?: unknown, options?: unknown): Promise<unknown[]> {
    checking(() => refuseSingleInput(options, 'broadcast'));
    return Promise.all(this.sendToEach(type, payload, options));
  }

  override async restart(workerIndex?: number): Promise<void> {
    const checkIndex = integer(0, this.engine.settings.policy.maxWorkers - 1);
    if (workerIndex !== undefined) checking(() => checkIndex(workerIndex, 'workerIndex'));
    await this.replaceWorkers('restart', workerIndex);
  }
}

export const { asLocalPool } = Worker;

export const awaitWorker = (launched: Launched): Promise<Worker> =>
  Worker.started(Worker, launched);

export const awaitPool = (launched: Launched): Promise<Worker> => Worker.started(Pool, launched);
