// `serveQueue`: a BullMQ worker whose jobs run in a local pool.

import type { Job, Worker as BullWorker } from 'bullmq';

import { asLocalPool, type LocalPool, messageOf, wrong } from '../host/internal';
import { baseOptions, connect, disconnect, CLOSE_WAIT_MS, loadBullmq } from './connection';
import { checkCall } from './format';
import { type ServerSettings, serverSettings } from './options';
import { Records } from './records';
import { type Host, Run } from './run';
import { awaitRedis, pause, Stop, TIMED_OUT, untilStopped } from './waiting';

/**
 * BullMQ needs a finite concurrency, so a worker whose `maxInFlight` is unlimited counts as this
 * many calls. It is a round number that leaves jobs for other hosts.
 */
const UNLIMITED_IN_FLIGHT = 100;
/**
 * Each look costs a Redis command, and an aborted call runs on until the next one. Half a second
 * keeps both costs small.
 */
const WATCH_EVERY_MS = 500;
/**
 * A failed Redis command is repeated after this pause, which is short beside the default life of a
 * job's lock.
 */
const RETRY_AFTER_MS = 250;
/**
 * A host that has declined a job would take it again at once. It pauses this long, so that another
 * host can take the job.
 */
const REST_MS = 1000;

export class Server {
  readonly #bullmq = loadBullmq();
  readonly #settings: ServerSettings;
  readonly #pool: LocalPool;
  readonly #worker: BullWorker;
  readonly #runs = new Map<string, Run>();
  readonly #disconnected = new Stop();
  #host!: Host;
  #closed: Promise<void> | undefined;

  private constructor(pool: LocalPool, settings: ServerSettings) {
    this.#pool = pool;
    this.#settings = settings;
    const { maxWorkers, maxInFlight } = pool;
    const perWorker = maxInFlight === Infinity ? UNLIMITED_IN_FLIGHT : maxInFlight;
    const keep = { age: Math.ceil(settings.keepResultsMs / 1000) };
    this.#worker = new this.#bullmq.Worker(settings.queue, (job) => this.#process(job), {
      ...baseOptions(settings),
      autorun: false,
      concurrency: settings.concurrency ?? maxWorkers * perWorker,
      lockDuration: settings.stallTimeoutMs,
      lockRenewTime: settings.stallTimeoutMs / 4,
      stalledInterval: Math.ceil(settings.stallTimeoutMs / 4),
      // The claims limit the attempts. A stall before the first claim costs none.
      maxStalledCount: Number.MAX_SAFE_INTEGER,
      // Seconds. A job that is handed back wakes no idle host, so this is how soon one finds it.
      drainDelay: 0.5,
      runRetryDelay: RETRY_AFTER_MS,
      removeOnComplete: keep,
      removeOnFail: keep,
    });
  }

  static async start(handle: unknown, options: unknown): Promise<Server> {
    const pool = asLocalPool(handle);
    if (!pool) throw wrong('pool', 'what createPool() or createWorker() resolves to', handle);
    const settings = serverSettings(options);
    pool.assertOpen();
    const server = new Server(pool, settings);
    const worker = server.#worker;
    await connect(settings, worker);
    server.#host = {
      pool,
      records: await Records.of(worker),
      isClosing: () => server.#closed !== undefined,
      triesWithinTimeout: 1 + Math.ceil(settings.redisTimeoutMs / RETRY_AFTER_MS),
      keepTrying: (command) => server.#keepTrying(command),
    };
    worker.run().catch((error: Error) => worker.emit('error', error));
    void server.#watch();
    return server;
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Returning completes the job. A WaitingError makes BullMQ leave it where it is. */
  async #process(job: Job): Promise<void> {
    const id = job.id as string;
    const run = this.#runs.get(id) ?? new Run(job, checkCall(job.data), this.#host);
    run.job = job;
    this.#runs.set(id, run);
    const end = await run.ended.finally(() => this.#runs.delete(id));
    if (end === 'unlocked' || run.job !== job) throw new this.#bullmq.WaitingError();
    if (end === 'declined') {
      void this.#rest();
      // If this fails, the job stalls, and gets back into the queue that way.
      await job.moveToWait(job.token).catch((error: Error) => this.#worker.emit('error', error));
      throw new this.#bullmq.WaitingError();
    }
    if (await this.#keepTrying(() => this.#host.records.isReleased(id)))
      job.opts.removeOnComplete = true;
  }

  /** Leaves the queue to other hosts for a while. A failed pool needs a later call to recover. */
  async #rest(): Promise<void> {
    if (this.#worker.isPaused()) return;
    await this.#worker.pause(true);
    await pause(REST_MS, this.#disconnected);
    if (!this.#closed && !this.#pool.isClosing()) await this.#worker.resume();
  }

  /** Aborts the calls that nobody waits for, and closes the server after its pool. */
  async #watch(): Promise<void> {
    const stop = this.#disconnected;
    let asking = false;
    for (; !stop.stopped; await pause(WATCH_EVERY_MS, stop)) {
      if (this.#pool.isClosing()) void this.close();
      if (asking || this.#runs.size === 0) continue;
      asking = true;
      void this.#host.records
        .findOver([...this.#runs.keys()])
        // Newest first: a call that waits in the pool would take the place of an older one.
        .then((ids) => {
          for (const id of ids.toReversed()) this.#runs.get(id)?.abort();
        })
        .catch((error: Error) => this.#worker.emit('error', error))
        .finally(() => (asking = false));
    }
  }

  async #keepTrying<T>(command: () => Promise<T>): Promise<T> {
    const stop = this.#disconnected;
    const { queue, log } = this.#settings;
    while (!stop.stopped) {
      try {
        const answer = await untilStopped(command(), stop);
        if (answer !== TIMED_OUT) return answer;
      } catch (error) {
        log('warn', `Queue '${queue}': ${messageOf(error)}`, { queue, error });
        await pause(RETRY_AFTER_MS, stop);
      }
    }
    throw new this.#bullmq.WaitingError();
  }

  async #close(): Promise<void> {
    const worker = this.#worker;
    const stop = this.#disconnected;
    await worker.pause(true);
    const runs = [...this.#runs.values()];
    await Promise.all(runs.map((run) => run.attempting));
    // Results are worth a longer wait than BullMQ's tidying up, which any other host can do.
    await awaitRedis(
      this.#settings.redisTimeoutMs,
      Promise.allSettled(runs.map((run) => run.ended)),
    );
    const untilIdle = async (): Promise<void> => {
      while (worker.isRunning() && !stop.stopped) await pause(10);
    };
    await awaitRedis(CLOSE_WAIT_MS, untilIdle());
    const dropped = disconnect(worker);
    this.#disconnected.stop();
    await dropped;
  }
}
