/** The first byte of each encoded value. */
export const enum Tag {
  Undefined = 1,
  Null,
  False,
  True,
  Int32,
  Float64,
  /** A length byte, then Latin-1. */
  ShortString,
  /** These two are V8's own forms of a string, so they are copied and not converted. */
  Latin1,
  Utf16,
  /** Only where UTF-16 would make a message too large. */
  Utf8,
  BigInt,
  Date,
  Buffer,
  /** A Buffer whose bytes are at the end of the message. */
  AttachedBuffer,
  Array,
  Int32s,
  Float64s,
  /** A slot of the shape table and the keys to put there, then the values. */
  Object,
  /** A slot that this message has filled, then the values. */
  ShapedObject,
  /** An object in the compact form: its keys, which join the recent lists, then its values. */
  CompactObject,
  /** A byte that picks one of those lists, then the values. */
  RepeatedObject,
  /** An object with many keys, in groups. A group is its keys as one string, their lengths and their values. */
  Dictionary,
  /** In a dictionary, several values that are strings: how many, their lengths, and all as one string. */
  Strings,
  Map,
  Set,
  /** A Buffer with its bytes follows. */
  ArrayBuffer,
  /** A shared buffer's ArrayBuffer. The id of its segment follows. */
  Segment,
  /** Its kind, offset and length, then its ArrayBuffer. */
  View,
  /** An object that has come before, by its number. */
  Reference,
  /** The next of the values that V8 wrote. */
  Leftover,
  /** Before a value with references or leftovers: its size, and that of the leftovers after it. */
  Graph,
  /** A Buffer that holds the whole value in V8's format. */
  Cloned,
  /** Skipped. It aligns what follows. */
  Padding,
}

export const LONGEST_SHORT_STRING = 96;
/** Few enough that the joined keys stay in the processor's cache. */
export const KEYS_PER_GROUP = 256;
/** An attachment that starts at a multiple of this can be viewed as any typed array. */
export const ALIGNMENT = 16;
/** The tag, padding and two sizes. */
export const GRAPH_HEADER_BYTES = 10;

/** A view is written as its index here. */
export const VIEWS = [
  'Buffer',
  'DataView',
  'Int8Array',
  'Uint8Array',
  'Uint8ClampedArray',
  'Int16Array',
  'Uint16Array',
  'Int32Array',
  'Uint32Array',
  'Float32Array',
  'Float64Array',
  'BigInt64Array',
  'BigUint64Array',
  'Float16Array',
];

export const VIEW_CLASSES = VIEWS.map((name) => Reflect.get(globalThis, name) as View | undefined);

export const viewOf = (
  kind: number,
  memory: ArrayBuffer,
  offset: number,
  length: number,
): ArrayBufferView =>
  kind === 0
    ? Buffer.from(memory, offset, length)
    : new (VIEW_CLASSES[kind] as View)(memory, offset, length);

export type View = new (buffer: ArrayBuffer, offset: number, length?: number) => ArrayBufferView;

const RECENT_KEY_LISTS = 16;

/** A `RepeatedObject` names its keys by their place in `recent`, so both sides must keep it alike. */
export function rememberKeys(recent: string[][], keys: string[]): void {
  if (recent.push(keys) > RECENT_KEY_LISTS) recent.shift();
}
