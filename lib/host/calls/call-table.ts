import type { Call } from './call';

/**
 * A slot is found with a bit mask, so every size is a power of two. This one takes about 2 KiB for
 * each group.
 */
const FEWEST_SLOTS = 256;

const emptySlots = (count: number): (Call | undefined)[] => Array<undefined>(count).fill(undefined);

/**
 * Pending calls by id. Ids are handed out in sequence and most calls end soon, so an array finds
 * nearly all of them. With a Map that keeps filling and emptying, the benchmark's row `loop-many` is
 * 13% slower, and its p99 latency nearly triples.
 */
export class CallTable {
  #slots = emptySlots(FEWEST_SLOTS);
  /** Calls whose slot was taken by a much older one. */
  readonly #overflow = new Map<number, Call>();
  #count = 0;

  get size(): number {
    return this.#count;
  }

  add(call: Call): void {
    if (++this.#count > this.#slots.length) this.#resize(this.#slots.length * 4);
    this.#place(call);
  }

  get(id: number): Call | undefined {
    const call = this.#slots[this.#slotOf(id)];
    return call?.id === id ? call : this.#overflow.get(id);
  }

  remove(call: Call): void {
    const slot = this.#slotOf(call.id);
    if (this.#slots[slot] === call) this.#slots[slot] = undefined;
    else this.#overflow.delete(call.id);
    if (--this.#count === 0 && this.#slots.length > FEWEST_SLOTS)
      this.#slots = emptySlots(FEWEST_SLOTS);
  }

  all(): Call[] {
    return [...this.#slots.filter((call) => call !== undefined), ...this.#overflow.values()];
  }

  #slotOf(id: number): number {
    return id & (this.#slots.length - 1);
  }

  #place(call: Call): void {
    const slot = this.#slotOf(call.id);
    if (this.#slots[slot]) this.#overflow.set(call.id, call);
    else this.#slots[slot] = call;
  }

  #resize(size: number): void {
    const calls = this.all();
    this.#slots = emptySlots(size);
    this.#overflow.clear();
    for (const call of calls) this.#place(call);
  }
}
