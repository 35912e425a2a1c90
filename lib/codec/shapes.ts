// The key lists of recent objects, with their encoded form. The same few recur from message to
// message, and copying or comparing their bytes is much cheaper than handling each key.

const MOST_KEYS = 32;
const MOST_BYTES = 512;
const KEPT_PER_KEY_COUNT = 8;

export type ReadRecord = (reader: { value(): unknown }) => object;
export type WriteRecord = (
  encoder: { write(value: unknown, depth: number): boolean },
  record: object,
  depth: number,
) => boolean;

export interface Shape {
  keys: string[];
  /** A key such as `__proto__` must be defined, not assigned. */
  shadows: boolean;
  uses: number;
  read: ReadRecord | undefined;
  write: WriteRecord | undefined;
  /**
   * Its encoded form, from the count of keys on. The last word may overlap the one before it.
   * Empty for a shape that is too large to keep.
   */
  words: number[];
  size: number;
}

const byKeyCount: Shape[][] = Array.from({ length: MOST_KEYS + 1 }, () => []);
const NONE: Shape[] = [];
let lastEvicted = 0;

/** `view` holds the encoded keys from `start` to `end`. */
export function learnShape(keys: string[], view: DataView, start: number, end: number): Shape {
  const shadows = keys.some((key) => key in Object.prototype);
  const shape: Shape = {
    keys,
    shadows,
    uses: 0,
    read: undefined,
    write: undefined,
    words: [],
    size: end - start,
  };
  if (keys.length > MOST_KEYS || shape.size > MOST_BYTES) return shape;
  for (let at = start; at < end; at += 4)
    shape.words.push(view.getInt32(Math.min(at, end - 4), true));
  const known = byKeyCount[keys.length];
  if (known.length < KEPT_PER_KEY_COUNT) known.push(shape);
  else known[(lastEvicted = (lastEvicted + 1) % KEPT_PER_KEY_COUNT)] = shape;
  return shape;
}

export function shapeWithKeys(keys: string[]): Shape | undefined {
  const known = keys.length > MOST_KEYS ? NONE : byKeyCount[keys.length];
  for (let index = 0; index < known.length; index++) {
    if (sameKeys(known[index].keys, keys)) return known[index];
  }
  return undefined;
}

/** The shape that is encoded at `start`. Its count of keys must lie before `end`. */
export function shapeAt(view: DataView, start: number, end: number): Shape | undefined {
  const count = view.getUint32(start, true);
  const known = count > MOST_KEYS ? NONE : byKeyCount[count];
  search: for (let index = 0; index < known.length; index++) {
    const { words, size } = known[index];
    if (start + size > end) continue;
    for (let word = 1; word < words.length; word++) {
      if (view.getInt32(start + Math.min(word * 4, size - 4), true) !== words[word])
        continue search;
    }
    return known[index];
  }
  return undefined;
}

export function copyShape({ words, size }: Shape, view: DataView, start: number): void {
  for (let word = 0; word < words.length; word++) {
    view.setInt32(start + Math.min(word * 4, size - 4), words[word], true);
  }
}

export function sameKeys(some: string[], others: string[]): boolean {
  if (some.length !== others.length) return false;
  for (let index = 0; index < some.length; index++) if (some[index] !== others[index]) return false;
  return true;
}
