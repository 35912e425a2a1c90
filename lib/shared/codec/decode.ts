import { types } from 'node:util';

import type { NativeEngine, OpenSegments } from '../bridge/addon';
import { readClone } from './clone';
import { noteRead } from './compile';
import { noteLargeBody } from './garbage';
import { inOtherRealm } from './realm';
import { keyAt } from './recent-keys';
import { areTooLongToKeep, learnShape, Shape, shapeAt, SLOTS, type Table } from './shapes';
import { openSegment } from './shared-buffers';
import { ALIGNMENT, KEYS_PER_GROUP, LONGEST_SHORT_STRING, rememberKeys, Tag, viewOf } from './tags';

/** Reused, so that a short string is made in one piece and nothing else is allocated. */
const UNITS_BY_LENGTH: (number[] | undefined)[] = Array.from({ length: 256 });
/** V8 copies a substring this short. A longer one would keep the text around it alive. */
const LONGEST_COPIED_SUBSTRING = 12;
/**
 * With fewer bytes left than this, too few strings can follow to repay the conversion of a window.
 */
const SMALLEST_TEXT_WINDOW = 64;
/**
 * Short strings are cut from one conversion of this many bytes. The bytes between them are
 * converted in vain, so the window stays small.
 */
const TEXT_WINDOW = 4096;

/**
 * Large bodies up to this size are read from one reused buffer, which is never freed. A longer body
 * is most often a single Buffer, which can keep the body's own memory and so saves a copy.
 */
const ROOM_BYTES = 1 << 20;
/**
 * The core's bodies begin at a page, and glibc's large allocations 16 bytes into one. AMD's Zen 3
 * copies between two such places over ten times more slowly, so the room begins half a page further on.
 */
const ROOM_OFFSET = 2048;

/** A listener may make another handle read its bodies, so a reader takes this while it needs it. */
let spareRoom: Source | undefined;

/** What each slot holds, and the value that put it there. */
const defined = Array<Shape | undefined>(SLOTS).fill(undefined);
const definedIn = new Float64Array(SLOTS).fill(-1);
let lastValue = 0;

/**
 * Nobody else has `owned` bytes, so a decoded Buffer may keep them. The others are overwritten by the
 * next message: `reused` ones by their poller, and a `room` by any reader of large bodies.
 */
type Use = 'owned' | 'reused' | 'room';

/** Bytes that messages are read from. */
export class Source {
  readonly bytes: Buffer;
  readonly view: DataView;
  readonly use: Use;

  constructor(bytes: Buffer, use: Use) {
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.use = use;
  }
}

/** Reads one message. Bytes that are no message make it throw; they cannot make it overrun. */
export class Reader {
  readonly #source: Source;
  #at: number;
  #end: number;
  /** Of the value that is being read. */
  #id = 0;
  /** These two are set within a graph. The leftovers are last first. */
  #objects: unknown[] | undefined;
  #leftovers: unknown[] | undefined;
  #keyLists: string[][] | undefined;
  #longShapes: Table | undefined;
  #text = '';
  #textAt = 0;
  #segments: OpenSegments | null | undefined;

  constructor(source: Source, start = 0, end = source.bytes.length) {
    this.#source = source;
    this.#at = start;
    this.#end = end;
  }

  static of(bytes: Buffer): Reader {
    return new Reader(new Source(bytes, 'owned'));
  }

  /** Takes the next large body. The caller must `giveBack` the reader. */
  static ofLargeBody(core: Pick<NativeEngine, 'takeLargeBody'>): Reader {
    const room = spareRoom ?? newRoom();
    const [body, segments] = core.takeLargeBody(room.bytes);
    const isInRoom = typeof body === 'number';
    spareRoom = isInRoom ? undefined : room;
    const reader = isInRoom ? new Reader(room, 0, body) : Reader.of(body);
    reader.#segments = segments;
    noteLargeBody(reader.#end);
    return reader;
  }

  /** Ends the reading of a large body. The core may close those of its segments that nobody mapped. */
  giveBack(): void {
    this.#segments?.release();
    if (this.#source.use === 'room') spareRoom = this.#source;
  }

  /** The bytes not read yet. They are valid only as long as the source's. */
  rest(): Buffer {
    return this.#source.bytes.subarray(this.#at, this.#end);
  }

  /** A reader of the same bytes that can be used later. */
  kept(): Reader {
    const later =
      this.#source.use === 'owned'
        ? new Reader(this.#source, this.#at, this.#end)
        : Reader.of(Buffer.from(this.rest()));
    later.#segments = this.#segments;
    this.#segments = null;
    return later;
  }

  byte(): number {
    return this.#source.bytes[this.#skip(1)];
  }

  /** Reads what one call of `encode` wrote. */
  decode(): unknown {
    this.#id = ++lastValue;
    this.#keyLists = this.#longShapes = undefined;
    return this.value();
  }

  /** Reads a string that is likely to have come before. */
  key(): string {
    const { bytes } = this.#source;
    const tag: Tag = bytes[this.#at];
    if (tag !== Tag.ShortString) return this.#string();
    const length = bytes[this.#skip(2) + 1];
    return length > LONGEST_SHORT_STRING ? malformed() : keyAt(bytes, this.#skip(length), length);
  }

  /** Reads the next part of the value that `decode` began. */
  value(): unknown {
    const { bytes, view } = this.#source;
    const tag: Tag = bytes[this.#skip(1)];
    switch (tag) {
      case Tag.Undefined:
        return undefined;
      case Tag.Null:
        return null;
      case Tag.False:
        return false;
      case Tag.True:
        return true;
      case Tag.Int32:
        return view.getInt32(this.#skip(4), true);
      case Tag.Float64:
        return view.getFloat64(this.#skip(8), true);
      case Tag.ShortString:
        return this.#shortString(bytes[this.#skip(1)]);
      case Tag.Latin1:
        return bytes.toString('latin1', this.#skip(this.#count()), this.#at);
      case Tag.Utf16:
        return bytes.toString('utf16le', this.#skip(this.#count()), this.#at);
      case Tag.Object:
        return this.#record(this.#newShape());
      case Tag.ShapedObject:
        return this.#record(this.#definedShape());
      case Tag.Array:
        return this.#list();
      default:
        return this.#rareValue(tag);
    }
  }

  #rareValue(tag: Tag): unknown {
    const { bytes, view } = this.#source;
    switch (tag) {
      case Tag.Padding:
        return this.value();
      case Tag.Utf8:
        return bytes.toString('utf8', this.#skip(this.#count()), this.#at);
      case Tag.BigInt: {
        const digits = String(this.value());
        return digits.startsWith('-') ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
      }
      case Tag.Date:
        return this.#number(new Date(view.getFloat64(this.#skip(8), true)));
      case Tag.Buffer:
      case Tag.AttachedBuffer:
        return this.#number(this.#keep(this.#span(tag)));
      case Tag.Int32s:
        return this.#number(this.#integers());
      case Tag.Float64s:
        return this.#number(this.#floats());
      case Tag.CompactObject: {
        const keys = this.#keys();
        rememberKeys((this.#keyLists ??= []), keys);
        return this.#fields(keys);
      }
      case Tag.RepeatedObject:
        return this.#fields(this.#keyLists?.[this.byte()] ?? malformed());
      case Tag.Dictionary:
        return this.#dictionary();
      case Tag.Map: {
        const map = this.#number(new Map());
        for (let left = this.#count(); left > 0; left -= 2) map.set(this.value(), this.value());
        return map;
      }
      case Tag.Set: {
        const set = this.#number(new Set());
        for (let left = this.#count(); left > 0; left--) set.add(this.value());
        return set;
      }
      case Tag.ArrayBuffer:
        return this.#number(ownCopy(this.#span(bytes[this.#skip(1)])));
      case Tag.Segment:
        return this.#number(openSegment(this.#string()));
      case Tag.View:
        return this.#view();
      case Tag.Reference:
        return this.#objects?.[view.getUint32(this.#skip(4), true)] ?? malformed();
      case Tag.Leftover:
        return this.#number(this.#leftovers?.pop() ?? malformed());
      case Tag.Graph:
        return this.#graph();
      case Tag.Cloned:
        return readClone(this.#span(bytes[this.#skip(1)]));
      default:
        return malformed();
    }
  }

  #shortString(length: number): string {
    const { bytes } = this.#source;
    const at = this.#skip(length);
    if (length > LONGEST_COPIED_SUBSTRING) return bytes.toString('latin1', at, at + length);
    if (this.#end - at < SMALLEST_TEXT_WINDOW) return latin1(bytes, at, at + length);
    // One conversion of the bytes ahead serves all the short strings among them.
    if (at + length > this.#textAt + this.#text.length) {
      this.#textAt = at;
      this.#text = bytes.toString('latin1', at, Math.min(at + TEXT_WINDOW, this.#end));
    }
    return this.#text.substring(at - this.#textAt, at - this.#textAt + length);
  }

  #string(): string {
    const value = this.value();
    return typeof value === 'string' ? value : malformed();
  }

  /** In a graph, each object is numbered before its contents are read. */
  #number<T>(object: T): T {
    this.#objects?.push(object);
    return object;
  }

  #graph(): unknown {
    const [size, leftoverSize] = [this.#count(), this.#count()];
    const start = this.#at + size;
    if (start + leftoverSize > this.#end) malformed();
    const cloned = this.#source.bytes.subarray(start, start + leftoverSize);
    this.#leftovers = leftoverSize > 0 ? (readClone(cloned) as unknown[]).toReversed() : undefined;
    this.#objects = [];
    const value = this.value();
    this.#objects = this.#leftovers = undefined;
    this.#skip(leftoverSize);
    return value;
  }

  #dictionary(): object {
    // Without a prototype it is a hash table from the start, and any key can be assigned.
    const record = this.#number(Object.create(null) as Record<string, unknown>);
    for (let left = this.#count(); left > 0; left -= KEYS_PER_GROUP)
      this.#entries(record, Math.min(left, KEYS_PER_GROUP));
    return Object.setPrototypeOf(record, Object.prototype) as object;
  }

  #entries(record: Record<string, unknown>, count: number): void {
    const { bytes, view } = this.#source;
    const [keys, lengthsAt] = [this.#string(), this.#skip(count * 4)];
    let strings: string[] = [];
    for (let index = 0, at = 0, taken = 0; index < count; index++) {
      if (taken === strings.length && bytes[this.#at] === Tag.Strings)
        [strings, taken] = [this.#strings(), 0];
      const key = keys.substring(at, (at += view.getUint32(lengthsAt + index * 4, true)));
      record[key] = taken < strings.length ? strings[taken++] : this.value();
    }
  }

  /** Each is made by itself, since a part of one long string would keep all of it alive. */
  #strings(): string[] {
    const { bytes, view } = this.#source;
    this.#skip(1);
    const count = this.#count();
    const lengthsAt = this.#skip(count * 4);
    let tag: Tag = this.byte();
    if (tag === Tag.Padding) tag = this.byte();
    if (tag !== Tag.Latin1 && tag !== Tag.Utf16) malformed();
    const size = this.#count();
    const [end, strings] = [this.#at + size, [] as string[]];
    for (let index = 0; index < count; index++) {
      const length = view.getUint32(lengthsAt + index * 4, true);
      strings.push(
        tag === Tag.Latin1
          ? this.#shortString(length)
          : bytes.toString('utf16le', this.#skip(length * 2), this.#at),
      );
    }
    return this.#at === end ? strings : malformed();
  }

  #view(): ArrayBufferView {
    const kind = this.#source.view.getUint32(this.#skip(4), true);
    const place = (this.#objects?.push(undefined) ?? 0) - 1;
    const [offset, length, buffer] = [this.value(), this.value(), this.value()];
    if (!types.isArrayBuffer(buffer)) malformed();
    const view = viewOf(kind, buffer, offset as number, length as number);
    if (this.#objects) this.#objects[place] = view;
    return view;
  }

  #list(): unknown[] {
    const list: unknown[] = this.#number([]);
    for (let left = this.#count(); left > 0; left--) list.push(this.value());
    return list;
  }

  // These two are apart so that V8 keeps each list in its own kind of array.
  #integers(): number[] {
    const length = this.#count();
    const [at, { view }, list] = [this.#skip(length * 4), this.#source, Array<number>(length)];
    for (let index = 0; index < length; index++) list[index] = view.getInt32(at + index * 4, true);
    return list;
  }

  #floats(): number[] {
    const length = this.#count();
    const [at, { view }, list] = [this.#skip(length * 8), this.#source, Array<number>(length)];
    for (let index = 0; index < length; index++)
      list[index] = view.getFloat64(at + index * 8, true);
    return list;
  }

  #slot(): number {
    return this.#source.view.getUint16(this.#skip(2), true);
  }

  #definedShape(): Shape {
    const slot = this.#slot();
    if (slot >= SLOTS) return this.#longShapes?.[slot] ?? malformed();
    return definedIn[slot] === this.#id ? (defined[slot] as Shape) : malformed();
  }

  #newShape(): Shape {
    const slot = this.#slot();
    if (slot >= SLOTS) return ((this.#longShapes ??= [])[slot] = new Shape(this.#keys(), slot));
    const { view } = this.#source;
    const start = this.#at;
    let shape = shapeAt(slot, view, start, this.#end);
    if (shape) {
      this.#at = start + shape.size;
    } else {
      const keys = this.#keys();
      if (areTooLongToKeep(keys)) malformed();
      shape = learnShape(slot, keys);
      shape.remember(view, start, this.#at);
    }
    definedIn[slot] = this.#id;
    return (defined[slot] = shape);
  }

  #keys(): string[] {
    const keys: string[] = [];
    for (let left = this.#count(); left > 0; left--) keys.push(this.key());
    return keys;
  }

  #record(shape: Shape): object {
    if (shape.read) return shape.read(this, this.#objects);
    noteRead(shape);
    return this.#fields(shape.keys);
  }

  #fields(keys: string[]): object {
    const record = this.#number({});
    for (let index = 0; index < keys.length; index++) setField(record, keys[index], this.value());
    return record;
  }

  #span(tag: Tag): Buffer {
    const { bytes } = this.#source;
    const size = this.#count();
    if (tag === Tag.Buffer) return bytes.subarray(this.#skip(size), this.#at);
    this.#end -= size;
    return bytes.subarray(this.#end, this.#end + size);
  }

  /** A Buffer that is most of its message keeps the message's memory. Any other gets a copy. */
  #keep(span: Buffer): Buffer {
    const { use, bytes } = this.#source;
    const worthKeeping =
      use === 'owned' && span.length * 2 > bytes.length && span.byteOffset % ALIGNMENT === 0;
    return worthKeeping ? span : Buffer.from(span);
  }

  /** A number of bytes or values, neither of which can exceed the bytes that are left. */
  #count(): number {
    const count = this.#source.view.getUint32(this.#skip(4), true);
    return count <= this.#end - this.#at ? count : malformed();
  }

  /** Returns where the skipped bytes start. */
  #skip(size: number): number {
    const at = this.#at;
    if (at + size > this.#end) malformed();
    this.#at = at + size;
    return at;
  }
}

function newRoom(): Source {
  const memory = Buffer.allocUnsafeSlow(ROOM_OFFSET + ROOM_BYTES);
  return new Source(memory.subarray(ROOM_OFFSET), 'room');
}

/** A key such as `__proto__` must be defined, not assigned. */
function setField(record: object, key: string, value: unknown): void {
  if (key in Object.prototype) defineField(record, key, value, true);
  else (record as Record<string, unknown>)[key] = value;
}

function ownCopy(bytes: Buffer): ArrayBuffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  if (inOtherRealm) Object.setPrototypeOf(copy.buffer, ArrayBuffer.prototype);
  return copy.buffer;
}

export function defineField(
  target: object,
  key: string,
  value: unknown,
  enumerable: boolean,
): void {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}

/** For a few bytes this is quicker than calling into Node. */
function latin1(bytes: Buffer, start: number, end: number): string {
  const units = (UNITS_BY_LENGTH[end - start] ??= Array.from({ length: end - start }, () => 0));
  for (let index = 0; index < units.length; index++) units[index] = bytes[start + index];
  return String.fromCharCode.apply(null, units);
}

function malformed(): never {
  throw new Error('the bytes are malformed');
}
