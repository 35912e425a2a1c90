import type { Call } from './call';

const SLOTS = 256;

/**
 * Pending calls by id. Ids are handed out in sequence and most calls end soon, so an array finds
 * nearly all of them, at a fraction of the cost of a Map that keeps filling and emptying.
 */
export class CallTable {
  readonly #slots: (Call | undefined)[] = Array.from({ length: SLOTS });
  readonly #overflow = new Map<number, Call>();

  add(call: Call): void {
    if (this.#slots[call.id % SLOTS]) this.#overflow.set(call.id, call);
    else this.#slots[call.id % SLOTS] = call;
  }

  get(id: number): Call | undefined {
    const call = this.#slots[id % SLOTS];
    return call?.id === id ? call : this.#overflow.get(id);
  }

  remove(call: Call): void {
    if (this.#slots[call.id % SLOTS] === call) this.#slots[call.id % SLOTS] = undefined;
    else this.#overflow.delete(call.id);
  }

  ids(): number[] {
    return [...this.#slots.flatMap((call) => call?.id ?? []), ...this.#overflow.keys()];
  }
}
