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
    if (this.#older.length === 0) [this.#older, this.#newer] = [this.#newer.toReversed(), []];
    return this.#older.pop() as T;
  }
}
