// The key lists of recent objects, with their encoded form. The same few recur within a message and
// from one to the next, and copying or comparing their bytes is much cheaper than handling each key.
//
// A list's hash picks a set of slots. A message names the slot, so a reader need not hash.
//
// Only lists of up to `MOST_BYTES` outlive their value, which bounds the tables and their generated
// code. A longer one has a slot beyond `SLOTS`, in a table that ends with the value.

/**
 * An object with more keys is probably a dictionary, whose keys will not recur and would push real
 * shapes out.
 */
export const MOST_KEYS = 32;
/** This leaves 16 bytes for each of `MOST_KEYS` keys, and holds a full table to 512 KiB of keys. */
const MOST_BYTES = 512;
/** A set is found with a bit mask, so this is a power of two. */
const SETS = 256;
/**
 * A few shapes with the same hash can share a set without evicting each other, and a search stays
 * short.
 */
const WAYS = 4;
export const SLOTS = SETS * WAYS;
/** Without a ceiling, a shape that was once common would keep its slot long after its last use. */
const HIGHEST_SCORE = 1000;

export type ReadRecord = (reader: { value(): unknown }, objects: unknown[] | undefined) => object;
export type WriteRecord = (
  encoder: { write(value: unknown, depth: number): void },
  record: object,
  depth: number,
) => void;

export class Shape {
  readonly keys: string[];
  readonly slot: number;
  /** Uses, less the newcomers to its set. The lowest makes way. */
  score = 0;
  uses = 0;
  /** For a writer: the last value in which it was defined. */
  definedIn = 0;
  read: ReadRecord | undefined;
  write: WriteRecord | undefined;
  /** Its encoded form, from the count of keys on. The last word may overlap the one before it. */
  words: number[] | undefined;
  size = 0;

  constructor(keys: string[], slot: number) {
    this.keys = keys;
    this.slot = slot;
  }

  /** `view` holds the encoded keys from `start` to `end`. */
  remember(view: DataView, start: number, end: number): void {
    if (end - start > MOST_BYTES) return;
    this.size = end - start;
    this.words = [];
    for (let at = start; at < end; at += 4)
      this.words.push(view.getInt32(Math.min(at, end - 4), true));
  }

  copyTo(view: DataView, start: number): void {
    const { size, words = [] } = this;
    for (let word = 0; word < words.length; word++)
      view.setInt32(start + Math.min(word * 4, size - 4), words[word], true);
  }

  isAt(view: DataView, start: number, end: number): boolean {
    const { size, words } = this;
    if (!words || start + size > end) return false;
    for (let word = 0; word < words.length; word++)
      if (view.getInt32(start + Math.min(word * 4, size - 4), true) !== words[word]) return false;
    return true;
  }
}

export type Table = (Shape | undefined)[];
const newTable = (): Table => Array<undefined>(SLOTS).fill(undefined);
const [forWriting, forReading] = [newTable(), newTable()];

function hashOf(keys: string[]): number {
  let hash = keys.length;
  for (let index = 0; index < keys.length; index++)
    hash = (Math.imul(hash, 31) + keys[index].length) | 0;
  if (keys.length > 0) {
    const last = keys[keys.length - 1];
    if (last.length > 0) hash += last.charCodeAt(0) * 7 + last.charCodeAt(last.length - 1) * 59;
  }
  return hash;
}

/** By the least that they take when encoded. */
export function areTooLongToKeep(keys: string[]): boolean {
  let size = 0;
  for (let index = 0; index < keys.length; index++) size += keys[index].length + 2;
  return size > MOST_BYTES;
}

/** `owner` has the table for the value that is being written. */
export function shapeToWrite(keys: string[], owner: { longShapes: Table | undefined }): Shape {
  const first = (hashOf(keys) & (SETS - 1)) * WAYS;
  const known = find(forWriting, first, keys);
  if (known) return known;
  if (!areTooLongToKeep(keys)) return add(forWriting, first, keys);
  const table = (owner.longShapes ??= []);
  return find(table, SLOTS + first, keys) ?? add(table, SLOTS + first, keys);
}

function find(table: Table, first: number, keys: string[]): Shape | undefined {
  for (let slot = first; slot < first + WAYS; slot++) {
    const shape = table[slot];
    if (shape !== undefined && sameKeys(shape.keys, keys)) {
      shape.score++;
      return shape;
    }
  }
  return undefined;
}

/** The known shape that is encoded at `start`. */
export function shapeAt(
  slot: number,
  view: DataView,
  start: number,
  end: number,
): Shape | undefined {
  const first = slot - (slot % WAYS);
  for (let way = first; way < first + WAYS; way++) {
    const shape = forReading[way];
    if (shape?.isAt(view, start, end)) {
      shape.score++;
      return shape;
    }
  }
  return undefined;
}

export const learnShape = (slot: number, keys: string[]): Shape =>
  add(forReading, slot - (slot % WAYS), keys);

function add(table: Table, first: number, keys: string[]): Shape {
  let [victim, lowest] = [first, Infinity];
  for (let slot = first; slot < first + WAYS; slot++) {
    const shape = table[slot];
    if (shape) shape.score = Math.max(0, Math.min(shape.score, HIGHEST_SCORE) - 1);
    const score = shape ? shape.score : -1;
    if (score < lowest) [victim, lowest] = [slot, score];
  }
  const added = new Shape(keys, victim);
  table[victim] = added;
  return added;
}

export function sameKeys(some: string[], others: string[]): boolean {
  if (some.length !== others.length) return false;
  for (let index = 0; index < some.length; index++) if (some[index] !== others[index]) return false;
  return true;
}
