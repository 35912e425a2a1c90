// `connectQueue`: sends calls as jobs, and collects their replies.
//
// A Redis client repeats an add whose answer it missed, so each add leaves a receipt. BullMQ's
// events only say when to look. They can be missed, so the pending calls are also swept.

import { randomUUID } from 'node:crypto';

import type { Queue, QueueEvents } from 'bullmq';

import {
  Call,
  fromWorker,
  guarded,
  inCurrentContext,
  is,
  watchSignal,
  WorkerClosedError,
  WorkerMessageError,
} from '../host/internal';
import { BATCH_SIZE, batching } from './batch';
import { baseOptions, connect, disconnect, CLOSE_WAIT_MS } from './connection';
import { givenUp, isErrorReply, loadBullmq } from './connection';
import { readReply, writeCall } from './format';
import { jobLost } from './losses';
import { type ClientSettings, clientSettings } from './options';
import { receiptFor, Records } from './records';
import { splitSendOptions } from './send-options';
import { loadValue } from './values';
import { awaitRedis, pause, Stop, TIMED_OUT, within } from './waiting';

/**
 * Redis keeps the queue's events in memory. A sweep finds any end whose event was dropped, so a
 * short history is enough.
 */
const EVENTS_KEPT = 1000;
/**
 * A call whose event was missed waits this long at most, and an idle sender asks Redis only this
 * often.
 */
const SWEEP_EVERY_MS = 1000;
/** BullMQ's priorities run from 1, the first, to 2 ** 21 - 1. Ours are mirrored around this one. */
const USUAL_PRIORITY = 2 ** 20;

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
  readonly #cleanups = new Set<Promise<void>>();
  readonly #disconnected = new Stop();
  readonly #release = batching((ids) => this.#records.release(ids).catch(this.#report));
  readonly #dropReceipt = batching((ids) => this.#records.dropReceipts(ids).catch(this.#report));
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
      const { signal, onProgress, priority, carried } = splitSendOptions(options);
      const data = writeCall(type, payload, carried, this.#settings.maxMessageBytes);
      if (signal?.aborted) throw signal.reason;

      const id = this.#idPrefix + ++this.#lastId;
      const call = new Call(
        type,
        (result) => {
          resolve(result);
          this.#forget(id);
        },
        (error) => {
          reject(error);
          this.#forget(id);
        },
      );
      const adding = this.#queue
        .add(type, data, {
          jobId: id,
          deduplication: receiptFor(id),
          priority: USUAL_PRIORITY - priority,
        })
        .then(
          () => {
            pending.added = true;
          },
          (error: Error) => this.#addFailed(id, call, error),
        )
        .then(() => this.#tidy(this.#dropReceipt(id)));
      const pending: Pending = { call, adding, added: false };
      this.#pending.set(id, pending);
      if (onProgress) call.onProgress = inCurrentContext(onProgress);
      if (signal) {
        call.signal = signal;
        watchSignal(signal, call);
      }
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

  /** The error may be the answer to a repeat, of an add that had gone through. */
  async #addFailed(id: string, call: Call, cause: Error): Promise<void> {
    const stored = await this.#records.wasAdded(id).catch(() => true);
    const what = isErrorReply(cause) ? 'Redis refused its job' : 'Its job could not be sent';
    this.#lose(call, new Error(`${what} (${cause.message})`, { cause }), stored);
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
        const { succeeded, value } = readReply(reply, call.type);
        if (succeeded) call.resolve(value);
        else call.reject(fromWorker(value));
      } catch (unreadable) {
        call.reject(fromWorker(unreadable));
      }
    } else if (finishedOn !== null) {
      const why = failedReason ?? 'It ended without a reply. Does another program work this queue?';
      call.reject(fromWorker(new WorkerMessageError(`The job for '${call.type}' failed: ${why}`)));
    } else {
      const why = 'its result was not fetched within keepResultsMs, or it was deleted or lost';
      this.#lose(call, new Error(`Redis no longer has its job (${why})`));
    }
  }

  async #keepSweeping(): Promise<void> {
    while (!this.#disconnected.stopped) {
      await this.#sweep([...this.#pending]);
      // A long backlog is swept less often, to spare Redis.
      await pause(Math.max(SWEEP_EVERY_MS, this.#pending.size / 10), this.#disconnected);
    }
  }

  async #sweep(entries: [string, Pending][]): Promise<void> {
    for (let at = 0; at < entries.length; at += BATCH_SIZE) {
      const batch = entries.slice(at, at + BATCH_SIZE);
      const over = await this.#findOver(batch.flatMap(([id, { added }]) => (added ? id : [])));
      if (!Array.isArray(over)) {
        for (const [, { call }] of entries) this.#lose(call, over);
        return;
      }
      for (const id of over) this.#collect(id).catch(this.#report);
    }
  }

  /** Resolves to an error once Redis has given no useful answer for `redisTimeoutMs`. */
  async #findOver(ids: string[]): Promise<string[] | Error> {
    const stop = this.#disconnected;
    let waiting = true;
    let failure: Error | undefined;
    const ask = async (): Promise<string[]> => {
      try {
        return await this.#records.findOver(ids);
      } catch (error) {
        failure = error as Error;
        this.#report(failure);
        await pause(SWEEP_EVERY_MS, stop);
        return waiting ? ask() : [];
      }
    };
    // If Redis refuses the connection itself, as after a change of password, no command fails.
    let refusal: Error | undefined;
    const onError = (error: Error): void => {
      if (isErrorReply(error)) refusal = error;
    };
    this.#queue.on('error', onError);
    const heardAnything = this.#records.listen();
    const heard = (): boolean => !failure && heardAnything();
    const over = await awaitRedis(this.#settings.redisTimeoutMs, ask(), { stop, heard });
    waiting = false;
    this.#queue.off('error', onError);
    return over === TIMED_OUT ? givenUp(this.#settings, refusal ?? failure) : over;
  }

  #lose(call: Call, error: Error, stored = true): void {
    if (!call.settled)
      call.reject(fromWorker(jobLost(call.type, this.#settings.queue, error, stored)));
  }

  #forget(id: string): void {
    const pending = this.#pending.get(id);
    // Right behind an add that is still on its way, so that no host has the time to start the call.
    if (!pending?.added) this.#tidy(this.#release(id));
    this.#remove(id, pending?.adding);
    this.#pending.delete(id);
    if (this.#pending.size === 0) this.#onIdle?.();
  }

  /** BullMQ does not remove a locked job. The release tells its host to stop and remove it. */
  #remove(id: string, adding = Promise.resolve()): void {
    this.#tidy(adding.then(() => this.#release(id)).then(() => this.#queue.remove(id)));
  }

  /** For work that no call waits for, but `close` does. */
  #tidy(work: Promise<unknown>): void {
    const cleanup: Promise<void> = work.catch(this.#report).then(() => {
      this.#cleanups.delete(cleanup);
    });
    this.#cleanups.add(cleanup);
  }

  #rejectPending(): void {
    for (const { call } of this.#pending.values())
      call.reject(fromWorker(new WorkerClosedError('Worker closed')));
  }

  readonly #report = (error: Error): void => {
    this.#queue.emit('error', error);
  };

  async #close(): Promise<void> {
    if (this.#pending.size > 0) {
      const idle = new Promise<void>((resolve) => (this.#onIdle = resolve));
      await within(this.#settings.shutdownTimeoutMs, idle);
      this.#rejectPending();
    }
    // However many jobs there are to withdraw, this goes on for as long as Redis answers.
    const heard = this.#records.listen();
    for (const cleanup of this.#cleanups) {
      if ((await awaitRedis(CLOSE_WAIT_MS, cleanup, { heard })) === TIMED_OUT) break;
    }
    this.#disconnected.stop();
    await disconnect(this.#queue, this.#events);
  }
}
