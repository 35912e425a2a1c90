// One job on a serving host, from its first claim to its reply.

import { hostname } from 'node:os';

import type { Job } from 'bullmq';

import { attempt, type AttemptEnd, type LocalPool } from './attempt';
import type { Claim, Outcome, StoredCall } from './format';
import { readCall, readClaim, writeClaim, writeReply } from './format';
import { hostLost } from './losses';
import type { Records } from './records';
import { storeValue } from './values';

/** `declined`: another host should have the job. `unlocked`: BullMQ has taken it from this one. */
export type RunEnd = 'over' | 'declined' | 'unlocked';

export interface Host {
  pool: LocalPool;
  records: Records;
  isClosing(): boolean;
  /** Repeats a Redis command until it succeeds. Rejects only once the server has disconnected. */
  insist<T>(command: () => Promise<T>): Promise<T>;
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
    const { pool, records, insist, isClosing } = this.#host;
    const { type } = this.#call;
    const stored = await insist(() => records.readClaim(this.#id));
    const earlier = stored === null ? undefined : readClaim(stored);
    // Where hosts disagree, the stricter strategy holds.
    const maxAttempts = Math.min(
      pool.settings.rules.for(type).maxAttempts,
      earlier?.attempts ? earlier.maxAttempts : Infinity,
    );
    if (earlier && earlier.attempts >= maxAttempts)
      return this.#reply([false, hostLost(type, { ...earlier, maxAttempts })]);

    const host = `${hostname()} (pid ${process.pid})`;
    const mine = { maxAttempts, host, workerName: pool.settings.name };
    for (let made = earlier?.attempts ?? 0; !isClosing(); made++) {
      const claimed = await this.#claim({ attempts: made + 1, ...mine });
      if (claimed !== 'stored') return claimed;
      const end: AttemptEnd = isClosing() ? { kind: 'refused' } : await this.#attempt(made);
      if (this.#unwanted.signal.aborted) return 'over';
      if (end.kind === 'answered') return this.#reply(end.outcome);
      if (end.kind === 'refused') {
        await this.#claim({ attempts: made, ...mine });
        break;
      }
      if (made + 1 >= maxAttempts) {
        const claim = { attempts: made + 1, ...mine };
        return this.#reply([false, end.kind === 'crashed' ? end.error : hostLost(type, claim)]);
      }
      if (end.kind === 'interrupted') break;
    }
    return 'declined';
  }

  async #attempt(earlierAttempts: number): Promise<AttemptEnd> {
    const { pool } = this.#host;
    const { type } = this.#call;
    try {
      const { payload, options: given } = readCall(this.#call);
      const options = {
        timeout: given.timeout,
        priority: given.priority,
        tag: given.tag,
        signal: this.#unwanted.signal,
        ...(pool.settings.mode === 'pool' && { affinity: given.affinity }),
        ...(given.wantsProgress && { onProgress: this.#reportProgress }),
      };
      return await (this.attempting = attempt(pool, { type, payload, options }, earlierAttempts));
    } catch (unreadable) {
      return { kind: 'answered', outcome: [false, unreadable] };
    }
  }

  readonly #reportProgress = (value: unknown): void => {
    // This fails when the job is gone, and then nobody is listening.
    this.job.updateProgress(storeValue(value, 'progress', this.#call.type)).catch(() => {});
  };

  async #claim(claim: Claim): ReturnType<Records['claim']> {
    const { records, insist } = this.#host;
    const { job } = this;
    const answer = await insist(() => records.claim(this.#id, job.token ?? '', writeClaim(claim)));
    return answer === 'unlocked' && job !== this.job ? this.#claim(claim) : answer;
  }

  async #reply(outcome: Outcome): Promise<RunEnd> {
    const reply = writeReply(outcome, this.#call.type);
    await this.#host.insist(() => this.#host.records.reply(this.#id, reply));
    return 'over';
  }
}
