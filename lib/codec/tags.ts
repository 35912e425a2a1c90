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
  Utf8,
  /** For strings with lone surrogates, which UTF-8 cannot hold. */
  Utf16,
  BigInt,
  Date,
  Buffer,
  /** A Buffer whose bytes are at the end of the message. */
  AttachedBuffer,
  Array,
  /** Its keys, which also become the next entry in the shape table, then its values. */
  Object,
  /** An index into the shape table, then its values. */
  ShapedObject,
  Map,
  Set,
  /** A Buffer that holds the whole value in V8's format. */
  Cloned,
}

/** The shape table is a ring of this many key lists. */
export const SHAPES = 16;
export const LONGEST_SHORT_STRING = 64;
/** An attachment that starts at a multiple of this can be viewed as any typed array. */
export const ALIGNMENT = 16;
