/** A queue. An array's `shift` moves every element once the array is large. */
export class Fifo<T> {
  #newer: T[] = [];
  /** Oldest last. */
  #older: T[] = [];

  get size(): number {
    return this.#newer.length + this.#older.length;
  }

  push(item: T): void {
    this.#newer.push(item);
  }

  /** It must not be empty. */
  shift(): T {
    if (this.#older.length === 0) {
      // The two arrays swap roles, so that no new one is made.
      const empty = this.#older;
      this.#older = this.#newer.reverse();
      this.#newer = empty;
    }
    return this.#older.pop() as T;
  }

  clear(): void {
    this.#newer.length = 0;
    this.#older.length = 0;
  }
}
