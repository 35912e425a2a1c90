// The progress check: nothing may wait longer than its bound while the workers are healthy.

const TICK_MS = 50;
/** Under load a call may have a long queue before it. */
const BOUND_MS = 20_000;

/**
 * Counts timer ticks and not the time of day, so a busy machine stretches every bound. The count
 * stands still while a worker starts, and begins again with each disturbance.
 */
export class Watchdog {
  #healthyMs = 0;
  #disturbedAt = 0;
  #waits = new Set();
  #timer;

  /** Resolves to a description of the first wait that passes its bound. */
  start(target) {
    return new Promise((resolve) => {
      this.#timer = setInterval(() => {
        const { workers, inFlight, queued } = target.snapshot();
        if (workers.some(({ state }) => state === 'starting' || state === 'crashed')) return;
        this.#healthyMs += TICK_MS;
        for (const { what, since, boundMs } of this.#waits) {
          if (this.#healthyMs - Math.max(since, this.#disturbedAt) <= boundMs) continue;
          return resolve(`${what}, for ${boundMs} ms (${inFlight} in flight, ${queued} queued)`);
        }
      }, TICK_MS);
    });
  }

  stop() {
    clearInterval(this.#timer);
  }

  noteDisturbance() {
    this.#disturbedAt = this.#healthyMs;
  }

  async watch(what, promise, boundMs = BOUND_MS) {
    const wait = { what, since: this.#healthyMs, boundMs };
    this.#waits.add(wait);
    try {
      return await promise;
    } finally {
      this.#waits.delete(wait);
    }
  }
}
