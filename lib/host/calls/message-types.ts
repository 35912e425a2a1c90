// Numbers the message types, so that the core can count calls by type without reading them.

import type { RawTypeSnapshot } from '../../shared/bridge/records';
import type { TypeSnapshot } from '../../shared/types/events';

/**
 * The core keeps statistics for each type, and types may come from requests. So only this many get
 * their own, which is more than most workers handle.
 */
const MOST_TYPES = 100;
const OTHERS = '(other)';

export class MessageTypes {
  readonly #indexes = new Map<string, number>();

  indexOf(type: string): number {
    const known = this.#indexes.get(type);
    if (known !== undefined) return known;
    const { size } = this.#indexes;
    if (size === MOST_TYPES || type === OTHERS) return MOST_TYPES;
    this.#indexes.set(type, size);
    return size;
  }

  name(snapshots: RawTypeSnapshot[]): Record<string, TypeSnapshot> {
    const names = [...this.#indexes.keys()];
    return Object.fromEntries(
      snapshots.map(({ index, ...counted }) => [names[index] ?? OTHERS, counted]),
    );
  }
}
