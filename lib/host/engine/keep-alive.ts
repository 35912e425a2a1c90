// Decides whether a handle keeps the host's event loop alive.

import type { NativeEngine } from '../../shared/bridge/addon';

export class KeepAlive {
  readonly #native: NativeEngine;
  #calls = 0;
  #tasks = 0;
  /** Until `ref()` or `unref()` is called, pending calls decide. */
  #choice: 'ref' | 'unref' | undefined;
  #applied = false;

  constructor(native: NativeEngine) {
    this.#native = native;
  }

  get isUnreferenced(): boolean {
    return this.#choice === 'unref';
  }

  choose(choice: 'ref' | 'unref'): void {
    this.#choice = choice;
    this.update();
  }

  /** This runs twice for every call, so it takes effect only at the next `update()`. */
  countCalls(change: number): void {
    this.#calls += change;
  }

  /** Starts, reloads and closes keep the host alive whatever `unref()` says: someone awaits them. */
  countTasks(change: number): void {
    this.#tasks += change;
    this.update();
  }

  update(): void {
    const wanted = this.#isWanted();
    if (wanted === this.#applied) return;
    this.#applied = wanted;
    this.#native.keepAlive(wanted);
  }

  #isWanted(): boolean {
    if (this.#tasks > 0) return true;
    if (this.#choice) return this.#choice === 'ref';
    return this.#calls > 0;
  }
}
