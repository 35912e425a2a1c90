// One job on a serving host, from its first claim to its reply.

import { hostname } from 'node:os';

import type { Job } from 'bullmq';

import {
  type AttemptEnd,
  type LocalPool,
  messageOf,
  type Reply,
  WorkerMessageError,
} from '../host/internal';
import { isErrorReply } from './connection';
import type { Claim, StoredCall } from './format';
import { readCall, readClaim, writeClaim, writeReply } from './format';
import { hostLost } from './losses';
import type { Records } from './records';
import { localSendOptions } from './send-options';
import { storeValue } from './values';

/**
 * The Redis client queues commands without limit while Redis is slow or away, so a call's progress
 * beyond this is dropped. It holds more small values than the queue's event stream keeps.
 */
const MOST_UNSENT_PROGRESS_BYTES = 8 << 20;
/** Roughly what a queued command takes besides its value. */
const BYTES_PER_COMMAND = 2048;

/** `declined`: another host should have the job. `unlocked`: BullMQ has taken it from this one. */
export type RunEnd = 'over' | 'declined' | 'unlocked';

export interface Host {
  pool: LocalPool;
  records: Records;
  isClosing(): boolean;
  /** Repeats a Redis command until it succeeds. Rejects only once the server has disconnected. */
  keepTrying<T>(command: () => Promise<T>): Promise<T>;
  /** How often `keepTrying` tries a failing command in `redisTimeoutMs`. */
  triesWithinTimeout: number;
}

export class Run {
  /** Replaced if the job stalls and comes back to this host, which brings a new lock. */
  job: Job;
  /** The pool has the call. */
  attempting: Promise<unknown> | undefined;
  readonly ended: Promise<RunEnd>;
  readonly #id: string;
  readonly #call: StoredCall;
  readonly #host: Host;
  readonly #unwanted = new AbortController();
  #unsentProgressBytes = 0;

  constructor(job: Job, call: StoredCall, host: Host) {
    this.job = job;
    this.#id = job.id as string;
    this.#call = call;
    this.#host = host;
    this.ended = this.#run();
  }

  abort(): void {
    this.#unwanted.abort();
  }

  async #run(): Promise<RunEnd> {
    const { pool, records, keepTrying, isClosing } = this.#host;
    const { type } = this.#call;
    const stored = await keepTrying(() => records.readClaim(this.#id));
    const earlier = stored === null ? undefined : readClaim(stored);
    // Where hosts disagree, the stricter strategy holds.
    const maxAttempts = Math.min(
      pool.maxAttemptsFor(type),
      earlier?.attempts ? earlier.maxAttempts : Infinity,
    );
    if (earlier && earlier.attempts >= maxAttempts)
      return this.#reply({ succeeded: false, value: hostLost(type, { ...earlier, maxAttempts }) });

    const host = `${hostname()} (pid ${process.pid})`;
    const mine = { maxAttempts, host, workerName: pool.name };
    let standing = earlier ?? { attempts: 0, ...mine };
    while (!isClosing()) {
      const made = standing.attempts;
      const claim = { attempts: made + 1, ...mine };
      const claimed = await this.#claim(claim);
      if (claimed !== 'stored') return claimed;
      const end: AttemptEnd = isClosing() ? { kind: 'refused' } : await this.#attempt(made);
      if (this.#unwanted.signal.aborted) return 'over';
      if (end.kind === 'answered') return this.#reply(end.outcome);
      if (end.kind === 'refused') {
        await this.#claim(standing);
        break;
      }
      if (made + 1 >= maxAttempts) {
        const error = end.kind === 'crashed' ? end.error : hostLost(type, claim, 'closed its pool');
        return this.#reply({ succeeded: false, value: error });
      }
      if (end.kind === 'interrupted') break;
      standing = claim;
    }
    return 'declined';
  }

  async #attempt(earlierAttempts: number): Promise<AttemptEnd> {
    const { pool } = this.#host;
    const { type } = this.#call;
    try {
      const { payload, options: carried } = readCall(this.#call);
      const options = localSendOptions(carried, {
        isPool: pool.isPool,
        signal: this.#unwanted.signal,
        onProgress: this.#reportProgress,
      });
      const attempting = pool.attempt({ type, payload, options }, earlierAttempts);
      this.attempting = attempting;
      return await attempting;
    } catch (unreadable) {
      return { kind: 'answered', outcome: { succeeded: false, value: unreadable } };
    }
  }

  readonly #reportProgress = (value: unknown): void => {
    if (this.#unsentProgressBytes >= MOST_UNSENT_PROGRESS_BYTES) return;
    const stored = storeValue(value, 'progress', this.#call.type);
    const bytes = stored.length + BYTES_PER_COMMAND;
    this.#unsentProgressBytes += bytes;
    void this.job
      .updateProgress(stored)
      // This fails when the job is gone, and then nobody is listening.
      .catch(() => {})
      .then(() => (this.#unsentProgressBytes -= bytes));
  };

  async #claim(claim: Claim): ReturnType<Records['claim']> {
    const { records, keepTrying } = this.#host;
    const { job } = this;
    const answer = await keepTrying(() =>
      records.claim(this.#id, job.token ?? '', writeClaim(claim)),
    );
    return answer === 'unlocked' && job !== this.job ? this.#claim(claim) : answer;
  }

  async #reply(outcome: Reply): Promise<RunEnd> {
    const { records, keepTrying, triesWithinTimeout } = this.#host;
    const { type } = this.#call;
    let reply = writeReply(outcome, type);
    let refusals = 0;
    await keepTrying(() =>
      records.reply(this.#id, reply).catch((error: unknown) => {
        // Redis may never have room for this reply, and each try fills its memory again.
        if (isErrorReply(error) && ++refusals === triesWithinTimeout) {
          const message = `The reply to '${type}' cannot be stored: Redis refused its ${reply.length} bytes (${messageOf(error)})`;
          reply = writeReply({ succeeded: false, value: new WorkerMessageError(message) }, type);
        }
        throw error;
      }),
    );
    return 'over';
  }
}
