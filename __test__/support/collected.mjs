// Tells which objects the garbage collector cannot free.

import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

/** An aborted handler or a source may need a few turns of the event loop to end. */
const MOST_COLLECTIONS = 40;

export class Watched {
  #entries = [];

  add(name, value = {}) {
    this.#entries.push({ name, held: new WeakRef(value) });
    return value;
  }

  /** Resolves to the names of those that stay alive. */
  async survivors() {
    for (let count = 0; count < MOST_COLLECTIONS && this.#entries.length > 0; count++) {
      await sleep(count);
      collectGarbage();
      this.#entries = this.#entries.filter(({ held }) => held.deref());
    }
    return this.#entries.map(({ name }) => name);
  }
}
