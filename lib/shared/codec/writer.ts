import { MOST_SEGMENTS } from '../bridge/protocol';
import { hasSegments, isSegment, segmentIdOf } from '../bridge/segments';
import type { Shape } from './shapes';
import { ALIGNMENT, GRAPH_HEADER_BYTES, LONGEST_SHORT_STRING, Tag } from './tags';

/** A small message fits without the buffer growing. Node's own buffer pool has this size too. */
const FIRST_CAPACITY = 8 << 10;
/**
 * One writer is kept for the next message. Its buffer is never freed, so it may be only this large.
 */
const LARGEST_KEPT_CAPACITY = 1 << 20;
/** A larger one is kept until the next full collection, since fresh pages cost more than filling them. */
const LARGEST_REUSED_CAPACITY = 16 << 20;
/** From this size on, a Buffer goes to the core as it is and is not copied here first. */
const SMALLEST_ATTACHMENT = 8 << 10;

/** Room for a value's own tag and length, which do not count against its size. */
export const FRAMING_BYTES = 256;
const BEYOND_LATIN1 = /[\u0100-\uffff]/;
/** A longer one is copied sooner by Node than by a loop. */
const LONGEST_LOOPED_STRING = 32;
/** Joining has a fixed cost, so fewer strings than this are written one by one. */
const FEWEST_JOINED_STRINGS = 4;
const NOTHING = new Uint8Array();

/** Thrown as soon as a message is certain to pass its limit. */
export const TOO_LARGE = Symbol('too large');

export type Segments = Map<string, object>;

export const idsOf = (segments: Segments | undefined): string[] | undefined =>
  segments && [...segments.keys()];

let spare: Writer | undefined;
let largeSpare: WeakRef<Buffer<ArrayBuffer>> | undefined;

/** Builds the body of one frame. It is `bytes` up to `length`, followed by `attachments`. */
export class Writer {
  bytes = Buffer.allocUnsafeSlow(FIRST_CAPACITY);
  view = new DataView(this.bytes.buffer);
  length = 0;
  attachments: Uint8Array[] | undefined;
  attachedBytes = 0;
  /** The most that `size` may come to. */
  limit = Infinity;
  /** Size comes before speed: strings beyond Latin-1 go as UTF-8, for one. */
  isCompact = false;
  /** False where shared buffers go as copies. */
  shares = true;
  /** The memory of its shared buffers, by segment. Holding it keeps the segments open. */
  segments: Segments | undefined;
  #start = 0;

  /** The message begins `start` bytes in. A getter may send while a value is encoded, hence no singleton. */
  static take(start = 0): Writer {
    const writer = spare ?? new Writer();
    spare = undefined;
    writer.length = writer.#start = start;
    return writer;
  }

  release(): void {
    this.attachments = undefined;
    this.attachedBytes = 0;
    this.limit = Infinity;
    this.isCompact = false;
    this.shares = true;
    this.segments = undefined;
    // oxlint-disable-next-line no-this-alias
    if (this.bytes.length <= LARGEST_KEPT_CAPACITY) spare = this;
    else if (this.bytes.length < LARGEST_REUSED_CAPACITY) largeSpare = new WeakRef(this.bytes);
  }

  /** Ends the message. The reader takes attachments from its end, so the first goes last. */
  seal(): void {
    if (!this.attachments) return;
    this.attachments.reverse();
    this.limit = Infinity;
    while ((this.length - this.#start) % ALIGNMENT !== 0) this.byte(0);
  }

  /** Ends the message, and releases the writer. */
  toBuffer(prefix: Uint8Array = NOTHING): Buffer {
    this.seal();
    const whole = Buffer.concat([
      prefix,
      this.bytes.subarray(this.#start, this.length),
      ...(this.attachments ?? []),
    ]);
    this.release();
    return whole;
  }

  byte(value: number): void {
    const at = this.#claim(1);
    this.bytes[at] = value;
  }

  int32(tag: Tag, value: number): void {
    const at = this.#claim(5);
    this.bytes[at] = tag;
    this.view.setInt32(at + 1, value, true);
  }

  float64(tag: Tag, value: number): void {
    const at = this.#claim(9);
    this.bytes[at] = tag;
    this.view.setFloat64(at + 1, value, true);
  }

  uint16(tag: Tag, value: number): void {
    const at = this.#claim(3);
    this.bytes[at] = tag;
    this.view.setUint16(at + 1, value, true);
  }

  string(value: string): void {
    if (value.length <= LONGEST_SHORT_STRING ? this.#shortString(value) : this.#latin1(value))
      return;
    this.#wideString(value);
  }

  /** One copy of them all is much quicker than a copy of each. It empties the list. */
  strings(list: string[]): void {
    if (list.length < FEWEST_JOINED_STRINGS) {
      for (const value of list) this.string(value);
    } else {
      this.int32(Tag.Strings, list.length);
      this.lengthsOf(list);
      const joined = list.join('');
      if (!this.#latin1(joined)) this.#wideString(joined);
    }
    list.length = 0;
  }

  lengthsOf(list: string[]): void {
    const [at, { view }] = [this.#claim(list.length * 4), this];
    for (let index = 0; index < list.length; index++)
      view.setUint32(at + index * 4, list[index].length, true);
  }

  #wideString(value: string): void {
    if (this.isCompact && value.isWellFormed())
      return this.#text(Tag.Utf8, value, Buffer.byteLength(value), 'utf8');
    if (!this.isCompact && (this.length - this.#start) % 2 === 0) this.byte(Tag.Padding);
    if (value.length > LONGEST_LOOPED_STRING)
      return this.#text(Tag.Utf16, value, value.length * 2, 'utf16le');
    this.int32(Tag.Utf16, value.length * 2);
    const [at, { view }] = [this.#claim(value.length * 2), this];
    for (let index = 0; index < value.length; index++)
      view.setUint16(at + index * 2, value.charCodeAt(index), true);
  }

  /** Returns false, having written nothing, unless every element is a number. */
  numbers(list: unknown[]): boolean {
    const { length } = list;
    let areIntegers = true;
    for (let index = 0; index < length; index++) {
      const value = list[index];
      if (typeof value !== 'number') return false;
      if (areIntegers && ((value | 0) !== value || Object.is(value, -0))) areIntegers = false;
    }
    const numbers = list as number[];
    this.int32(areIntegers ? Tag.Int32s : Tag.Float64s, length);
    const at = this.#claim(length * (areIntegers ? 4 : 8));
    const { view } = this;
    if (areIntegers)
      for (let index = 0; index < length; index++)
        view.setInt32(at + index * 4, numbers[index], true);
    else
      for (let index = 0; index < length; index++)
        view.setFloat64(at + index * 8, numbers[index], true);
    return true;
  }

  shape(shape: Shape): void {
    this.uint16(Tag.Object, shape.slot);
    if (shape.words) {
      const at = this.#claim(shape.size);
      return shape.copyTo(this.view, at);
    }
    const { keys } = shape;
    const start = this.#claim(4);
    this.view.setInt32(start, keys.length, true);
    for (let index = 0; index < keys.length; index++) this.string(keys[index]);
    // Most lists that come once never come again.
    if (shape.uses > 0) shape.remember(this.view, start, this.length);
  }

  /** Puts a graph's header before the value that begins at `start`, and its leftovers after it. */
  makeGraph(start: number, leftovers: Uint8Array = NOTHING): void {
    const end = this.#claim(GRAPH_HEADER_BYTES + leftovers.length);
    const { bytes, view } = this;
    bytes.copyWithin(start + GRAPH_HEADER_BYTES, start, end);
    bytes.set(leftovers, end + GRAPH_HEADER_BYTES);
    bytes.set([Tag.Padding, Tag.Graph], start);
    view.setUint32(start + 2, end - start, true);
    view.setUint32(start + 6, leftovers.length, true);
  }

  /** If `memory` is a shared buffer's, adds its segment to the message and returns its id. */
  share(memory: object): string | undefined {
    if (!hasSegments() || !this.shares || !isSegment(memory)) return undefined;
    const id = segmentIdOf(memory);
    if (id === undefined) {
      throw new Error(
        'it holds a shared buffer from another copy of sturdy-workers. ' +
          'Make it with the copy that made the worker, or install only one (see `npm ls sturdy-workers`)',
      );
    }
    if ((this.segments ??= new Map()).set(id, memory).size > MOST_SEGMENTS) {
      throw new Error(
        `it holds more than ${MOST_SEGMENTS} shared buffers. Send views of a larger one`,
      );
    }
    return id;
  }

  get size(): number {
    return this.length + this.attachedBytes;
  }

  isNearLimit(): boolean {
    return this.size > this.limit - FRAMING_BYTES;
  }

  buffer(value: Uint8Array): void {
    const size = value.length;
    if (size < SMALLEST_ATTACHMENT) {
      this.int32(Tag.Buffer, size);
      const at = this.#claim(size);
      if (size > 0) this.bytes.set(value, at);
      return;
    }
    this.int32(Tag.AttachedBuffer, size);
    (this.attachments ??= []).push(value);
    this.attachedBytes += size;
    if (this.size > this.limit) throw TOO_LARGE;
  }

  /** V8 knows without a look that a string which it keeps as Latin-1 cannot match. */
  #latin1(value: string): boolean {
    if (isBeyondLatin1(value)) return false;
    this.#text(Tag.Latin1, value, value.length, 'latin1');
    return true;
  }

  #text(tag: Tag, value: string, size: number, encoding: BufferEncoding): void {
    this.int32(tag, size);
    const at = this.#claim(size);
    this.bytes.write(value, at, size, encoding);
  }

  #shortString(value: string): boolean {
    const at = this.#claim(value.length + 2);
    const { bytes } = this;
    if (!copyLatin1(value, bytes, at + 2)) {
      this.length = at;
      return false;
    }
    bytes[at] = Tag.ShortString;
    bytes[at + 1] = value.length;
    return true;
  }

  /** Returns where the `size` bytes start. It may replace `bytes` and `view`. */
  #claim(size: number): number {
    const at = this.length;
    if (at + size > this.bytes.length) this.#grow(at + size);
    this.length = at + size;
    return at;
  }

  #grow(needed: number): void {
    if (needed + this.attachedBytes > this.limit) throw TOO_LARGE;
    let bytes = largeSpare?.deref();
    largeSpare = undefined;
    // The limit is checked only on growing, so the buffer must not be far beyond it.
    if (!bytes || bytes.length < needed || bytes.length > this.limit)
      bytes = Buffer.allocUnsafeSlow(Math.max(needed + 64, this.bytes.length * 2));
    this.bytes.copy(bytes, 0, 0, this.length);
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
  }
}

function isBeyondLatin1(value: string): boolean {
  if (!BEYOND_LATIN1.test(value)) return false;
  // V8 keeps the string of the last match alive, as `RegExp.input`, so a short one takes its place.
  return BEYOND_LATIN1.test('\u0100');
}

/** Returns false if a character is beyond Latin-1. */
function copyLatin1(value: string, bytes: Buffer, at: number): boolean {
  const { length } = value;
  if (length > LONGEST_LOOPED_STRING)
    return !BEYOND_LATIN1.test(value) && bytes.write(value, at, length, 'latin1') === length;
  for (let index = 0; index < length; index++) {
    const unit = value.charCodeAt(index);
    if (unit > 0xff) return false;
    bytes[at + index] = unit;
  }
  return true;
}
