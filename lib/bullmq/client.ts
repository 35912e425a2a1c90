// `connectQueue`: sends calls as jobs, and collects their replies.
//
// A job stays in Redis until its sender has the reply, so adding it twice does no harm. BullMQ's
// events only say when to look. They can be missed, so the pending calls are also swept.

import { AsyncResource } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';

import type { Queue, QueueEvents } from 'bullmq';

import { WorkerClosedError, WorkerMessageError } from '../errors';
import { watchSignal } from '../host/abort';
import { Call } from '../host/call';
import { checkPoolOptions } from '../host/sender';
import { guarded } from '../logging';
import * as is from '../validate';
import { readReply, writeCall } from './format';
import { baseOptions, connect, disconnect, FAREWELL_MS, loadBullmq, silence } from './link';
import { jobLost } from './losses';
import { type ClientSettings, clientSettings } from './options';
import { Records } from './records';
import { loadValue } from './values';
import { pause, TIMED_OUT, within } from './waiting';

const EVENTS_KEPT = 1000;
const SWEEP_EVERY_MS = 1000;
const SWEEP_BATCH = 500;
/** BullMQ's priorities run from 1, the first, to 2 ** 21 - 1. Ours are mirrored around this one. */
const USUAL_PRIORITY = 2 ** 20;

const checkPriority = is.integer(-1_000_000, 1_000_000);
const checkCloseOptions = is.fields({ drain: is.flag });

interface Pending {
  call: Call;
  /** Resolves when Redis has taken or refused the job. */
  adding: Promise<void>;
  added: boolean;
}

export class Client {
  readonly #settings: ClientSettings;
  readonly #queue: Queue;
  readonly #events: QueueEvents;
  readonly #records: Records;
  readonly #idPrefix = `${randomUUID()}-`;
  readonly #pending = new Map<string, Pending>();
  readonly #removals = new Set<Promise<void>>();
  readonly #disconnected = new AbortController();
  #lastId = 0;
  #onIdle: (() => void) | undefined;
  #closed: Promise<void> | undefined;

  private constructor(
    settings: ClientSettings,
    queue: Queue,
    events: QueueEvents,
    records: Records,
  ) {
    this.#settings = settings;
    this.#queue = queue;
    this.#events = events;
    this.#records = records;
    events.on('completed', this.#onFinished).on('failed', this.#onFinished);
    events.on('progress', ({ jobId, data }) => {
      const onProgress = this.#pending.get(jobId)?.call.onProgress;
      if (onProgress) guarded('progress callback', () => onProgress(loadValue(data as string)));
    });
    events.run().catch(this.#report);
    void this.#keepSweeping();
  }

  static async connect(options: unknown): Promise<Client> {
    const settings = clientSettings(options);
    const { Queue, QueueEvents } = loadBullmq();
    const queue = new Queue(settings.queue, {
      ...baseOptions(settings),
      streams: { events: { maxLen: EVENTS_KEPT } },
    });
    const events = new QueueEvents(settings.queue, {
      ...baseOptions(settings),
      autorun: false,
      // From the oldest: "from now on" would miss what happens before the first read.
      lastEventId: '0-0',
      blockingTimeout: 1000,
    });
    await connect(settings, queue, events);
    return new Client(settings, queue, events, await Records.of(queue));
  }

  send(type: string, payload?: unknown, options: unknown = {}): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw new WorkerClosedError('Worker is not active');
      is.text(type, 'The message type');
      const { signal, onProgress, ...terms } = checkPoolOptions(options, 'send options');
      const priority = checkPriority(terms.priority ?? 0, 'send options.priority');
      const wantsProgress = onProgress !== undefined;
      const { maxMessageBytes } = this.#settings;
      const data = writeCall(type, payload, { ...terms, wantsProgress }, maxMessageBytes);
      if (signal?.aborted) throw signal.reason;

      const id = this.#idPrefix + ++this.#lastId;
      const call = new Call(
        type,
        (result) => (resolve(result), this.#forget(id)),
        (error) => (reject(error), this.#forget(id)),
      );
      const adding = this.#queue
        .add(type, data, { jobId: id, priority: USUAL_PRIORITY - priority })
        .then(
          () => void (pending.added = true),
          (error: Error) => this.#lose(call, error),
        );
      const pending: Pending = { call, adding, added: false };
      this.#pending.set(id, pending);
      if (onProgress) call.onProgress = AsyncResource.bind(onProgress);
      if (signal) watchSignal((call.signal = signal), call);
    });
  }

  async close(options: unknown = {}): Promise<void> {
    const { drain = false } = checkCloseOptions(options, 'close options');
    this.#closed ??= this.#close();
    if (!drain) this.#rejectPending();
    await this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close({ drain: true });
  }

  readonly #onFinished = ({ jobId }: { jobId: string }): void => {
    if (this.#pending.has(jobId)) this.#collect(jobId).catch(this.#report);
    // Its call ended while a host had it locked.
    else if (jobId.startsWith(this.#idPrefix)) this.#remove(jobId);
  };

  /** For a job that is known to be over. */
  async #collect(id: string): Promise<void> {
    const [reply, failedReason, finishedOn] = await this.#records.readEnd(id);
    const call = this.#pending.get(id)?.call;
    if (!call) return;
    if (reply !== null) {
      try {
        call.settle(...readReply(reply, call.type));
      } catch (unreadable) {
        call.settle(false, unreadable);
      }
    } else if (finishedOn !== null) {
      const why = failedReason ?? 'It ended without a reply. Does another program work this queue?';
      call.settle(false, new WorkerMessageError(`The job for '${call.type}' failed: ${why}`));
    } else {
      this.#lose(call, new Error('Redis no longer has its job'));
    }
  }

  async #keepSweeping(): Promise<void> {
    const { signal } = this.#disconnected;
    while (!signal.aborted) {
      await this.#sweep([...this.#pending]);
      // A long backlog is swept less often, to spare Redis.
      await pause(Math.max(SWEEP_EVERY_MS, this.#pending.size / 10), signal);
    }
  }

  async #sweep(entries: [string, Pending][]): Promise<void> {
    for (let at = 0; at < entries.length; at += SWEEP_BATCH) {
      const batch = entries.slice(at, at + SWEEP_BATCH);
      const over = await this.#findOver(batch.flatMap(([id, { added }]) => (added ? id : [])));
      if (over === TIMED_OUT) {
        for (const [, { call }] of entries) this.#lose(call, silence(this.#settings));
        return;
      }
      for (const id of over) this.#collect(id).catch(this.#report);
    }
  }

  /** A Redis that answers only with errors times out like one that does not answer. */
  async #findOver(ids: string[]): Promise<string[] | typeof TIMED_OUT> {
    const { signal } = this.#disconnected;
    const deadline = performance.now() + this.#settings.redisTimeoutMs;
    while (performance.now() < deadline && !signal.aborted) {
      try {
        return await within(deadline - performance.now(), this.#records.findOver(ids), signal);
      } catch (error) {
        this.#report(error as Error);
        await pause(SWEEP_EVERY_MS, signal);
      }
    }
    return TIMED_OUT;
  }

  #lose(call: Call, error: Error): void {
    if (!call.settled) call.settle(false, jobLost(call.type, this.#settings.queue, error));
  }

  #forget(id: string): void {
    this.#remove(id, this.#pending.get(id)?.adding);
    this.#pending.delete(id);
    if (this.#pending.size === 0) this.#onIdle?.();
  }

  /** BullMQ does not remove a locked job. The release tells its host to stop and remove it. */
  #remove(id: string, adding = Promise.resolve()): void {
    const removal: Promise<void> = adding
      .then(() => Promise.all([this.#records.release(id), this.#queue.remove(id)]))
      .catch(this.#report)
      .then(() => void this.#removals.delete(removal));
    this.#removals.add(removal);
  }

  #rejectPending(): void {
    for (const { call } of this.#pending.values())
      call.settle(false, new WorkerClosedError('Worker closed'));
  }

  readonly #report = (error: Error): void => void this.#queue.emit('error', error);

  async #close(): Promise<void> {
    if (this.#pending.size > 0) {
      const idle = new Promise<void>((resolve) => (this.#onIdle = resolve));
      await within(this.#settings.shutdownTimeoutMs, idle);
      this.#rejectPending();
    }
    // However many jobs there are to withdraw, this goes on for as long as Redis answers.
    for (const removal of this.#removals) {
      if ((await within(FAREWELL_MS, removal)) === TIMED_OUT) break;
    }
    this.#disconnected.abort();
    await disconnect(this.#queue, this.#events);
  }
}
