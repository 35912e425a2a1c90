// Writes the values for which it can promise the same result as structured cloning. The others are
// leftovers, which V8 writes together afterwards.

import { types } from 'node:util';

import { hasSegments } from '../bridge/segments';
import { EMPTY_LISTS_BYTES, writeClone } from './clone';
import { noteWrite } from './compile';
import { findFlaw } from './flaws';
import { isObject, membersOf } from './graph';
import { isRecord, VIEW_KINDS } from './kinds';
import { MOST_KEYS, sameKeys, shapeToWrite, type Table } from './shapes';
import { KEYS_PER_GROUP, rememberKeys, Tag, VIEWS } from './tags';
import { isDetached, isInBounds, layoutOf } from './views';
import { TOO_LARGE, type Writer } from './writer';

/**
 * The encoder recurses, so anything deeper is left to V8. This depth is beyond ordinary data, and
 * far from the end of the stack.
 */
const DEEPEST = 200;
/** Writing an array as one block of numbers has a fixed cost, which only a long array repays. */
const SHORTEST_NUMBER_LIST = 256;
/**
 * Joining strings saves a call for each but copies them once more, so a long string is written
 * alone.
 */
const LONGEST_JOINED_STRING = 512;
const { isArrayBuffer, isProxy, isDate, isMap, isSet, isUint8Array } = types;

const NO_KEYS: string[] = [];

let lastValue = 0;

/**
 * Returns the size that counts against the limit. The quick form can be several times the size of
 * the others, which are tried if it is too large.
 */
export function encode(writer: Writer, value: unknown): number {
  const { length, attachedBytes } = writer;
  const before = writer.size;
  const attached = writer.attachments?.length ?? 0;
  for (let form: 'quick' | 'compact' | 'cloned' = 'quick'; form !== 'cloned';) {
    writer.isCompact = form === 'compact';
    const isLast: boolean = writer.isCompact && (!isObject(value) || Buffer.isBuffer(value));
    try {
      const isDone = new Encoder(writer, value).run();
      if (isDone && (isLast || !writer.isNearLimit())) return writer.size - before;
      form = isDone && form === 'quick' ? 'compact' : 'cloned';
    } catch (error) {
      if (error !== TOO_LARGE || isLast || writer.attachedBytes > writer.limit) throw error;
      if (form === 'compact' && hasMoreText(value, writer.limit)) throw error;
      form = form === 'quick' ? 'compact' : 'cloned';
    }
    writer.length = length;
    writer.attachedBytes = attachedBytes;
    writer.attachments?.splice(attached);
  }
  writer.byte(Tag.Cloned);
  writer.buffer(writeClone(value, writer));
  return writer.size - before - EMPTY_LISTS_BYTES;
}

/** V8 knows no limit, and writes a string anew wherever it occurs, so it could exhaust the memory. */
function hasMoreText(value: unknown, limit: number): boolean {
  let length = 0;
  findFlaw(value, '', (each) => {
    if (typeof each === 'string') length += each.length;
    return length > limit ? 'is too large' : undefined;
  });
  return length > limit;
}

class Encoder {
  longShapes: Table | undefined;
  readonly #writer: Writer;
  readonly #root: unknown;
  readonly #id = ++lastValue;
  /** The objects so far, in order. It becomes a map to their numbers when one comes again. */
  #seen: Set<unknown> | undefined;
  #numbers: Map<unknown, number> | undefined;
  #leftovers: unknown[] | undefined;
  /** If its keys come again, they are those of wide rows. */
  #lastDictionary = NO_KEYS;
  #keyLists: string[][] | undefined;
  #hasAskedV8 = false;

  constructor(writer: Writer, root: unknown) {
    this.#writer = writer;
    this.#root = root;
  }

  /** Returns false if V8 must write the whole value. */
  run(): boolean {
    const start = this.#writer.length;
    this.write(this.#root, 0);
    const leftovers = this.#leftovers;
    if (!leftovers && !this.#numbers) return true;
    if (leftovers?.[0] === this.#root) return false;
    let overlaps = false;
    const inspect = (objects: Set<object>): void => {
      overlaps = this.#wroteAnyOf(objects);
    };
    const cloned = leftovers && writeClone(leftovers, this.#writer, inspect);
    if (!overlaps) this.#writer.makeGraph(start, cloned);
    return !overlaps;
  }

  write(value: unknown, depth: number): void {
    const writer = this.#writer;
    if (typeof value === 'string') {
      writer.string(value);
    } else if (typeof value === 'number') {
      if ((value | 0) === value && !Object.is(value, -0)) writer.int32(Tag.Int32, value);
      else writer.float64(Tag.Float64, value);
    } else if (typeof value === 'boolean') {
      writer.byte(value ? Tag.True : Tag.False);
    } else if (value === undefined || value === null) {
      writer.byte(value === null ? Tag.Null : Tag.Undefined);
    } else if (typeof value === 'bigint') {
      writer.byte(Tag.BigInt);
      writer.string(value.toString(16));
    } else if (depth === 0 || !this.#writeReference(value)) {
      if (typeof value === 'object' && depth <= DEEPEST && this.#writeObject(value, depth + 1))
        return;
      (this.#leftovers ??= []).push(value);
      writer.byte(Tag.Leftover);
      if (typeof value !== 'object' || depth > DEEPEST) this.#askV8();
    }
  }

  /**
   * Throws now if V8 will refuse the leftovers so far. Otherwise all the rest would be written first,
   * and where getters nest without end, each of their branches.
   */
  #askV8(): void {
    if (this.#hasAskedV8) return;
    this.#hasAskedV8 = true;
    writeClone(this.#leftovers, this.#writer);
  }

  /** Returns false, and numbers the object, if it is new. */
  #writeReference(value: unknown): boolean {
    if (this.#numbers === undefined) {
      const seen = (this.#seen ??= new Set().add(this.#root));
      if (seen.size !== seen.add(value).size) return false;
      this.#numbers = new Map();
      for (const object of seen) this.#numbers.set(object, this.#numbers.size);
    }
    const number = this.#numbers.get(value);
    if (number === undefined) this.#numbers.set(value, this.#numbers.size);
    else this.#writer.int32(Tag.Reference, number);
    return number !== undefined;
  }

  /** An object that is both here and among V8's would arrive as two. */
  #wroteAnyOf(objects: Set<object>): boolean {
    const [seen, leftovers] = [this.#numbers ?? this.#seen, new Set(this.#leftovers)];
    const wrote = (object: unknown): boolean =>
      seen?.has(object) === true && !leftovers.has(object);
    for (const object of objects) {
      const isView = ArrayBuffer.isView(object) && !Buffer.isBuffer(object);
      if (wrote(object) || (isView && wrote(layoutOf(object).buffer))) return true;
    }
    return false;
  }

  /** Returns false, having written nothing, if it is for V8. */
  #writeObject(value: object, depth: number): boolean {
    if (isProxy(value)) return false;
    if (Array.isArray(value)) return this.#writeArray(value, depth);
    const prototype = Object.getPrototypeOf(value) as object | null;
    if (prototype === Object.prototype || isRecord(value, prototype)) {
      const keys = Object.keys(value);
      // Most built-in objects have no keys, and only V8 knows one that has lost its prototype.
      if (keys.length === 0 && prototype !== Object.prototype) return false;
      this.#writeRecord(value as Record<string, unknown>, keys, depth);
    } else if (prototype === Buffer.prototype && isUint8Array(value)) {
      if (value.length === 0 && !isInBounds(value)) return false;
      if (hasSegments() && this.#writer.share(layoutOf(value).buffer))
        return this.#writeView(value, 0);
      this.#writer.buffer(value);
    } else if (prototype === Date.prototype && isDate(value)) {
      this.#writer.float64(Tag.Date, Date.prototype.getTime.call(value));
    } else if (prototype === Set.prototype && isSet(value)) {
      this.#writeList(Tag.Set, membersOf(value), depth);
    } else if (prototype === Map.prototype && isMap(value)) {
      const flat: unknown[] = [];
      Map.prototype.forEach.call(value, (entry, key) => flat.push(key, entry));
      this.#writeList(Tag.Map, flat, depth);
    } else if (isFixedBuffer(value)) {
      this.#writeMemory(value);
    } else {
      return ArrayBuffer.isView(value) && this.#writeView(value, VIEW_KINDS.get(prototype));
    }
    return true;
  }

  #writeMemory(memory: ArrayBuffer): void {
    const segment = this.#writer.share(memory);
    this.#writer.byte(segment ? Tag.Segment : Tag.ArrayBuffer);
    if (segment) this.#writer.string(segment);
    else this.#writer.buffer(new Uint8Array(memory));
  }

  #writeView(view: ArrayBufferView, kind: number | undefined): boolean {
    if (kind === undefined || !isInBounds(view)) return false;
    const layout = layoutOf(view);
    if (!isFixedBuffer(layout.buffer) || (kind > 0 && VIEWS[kind] !== layout.kind)) return false;
    this.#writer.int32(Tag.View, kind);
    this.write(layout.byteOffset, 0);
    this.write(layout.length, 0);
    this.write(layout.buffer, 1);
    return true;
  }

  #writeArray(array: unknown[], depth: number): boolean {
    // Holes and extra properties show as a difference in length, unless they cancel out.
    const values = Object.values(array);
    if (values.length !== array.length) return false;
    for (let index = 0; index < values.length; index++) if (!(index in array)) return false;
    // An element that is inherited or not enumerable is a hole too. An extra property then comes last.
    const last = values.length - 1;
    if (last >= 0 && values[last] !== array[last] && !Object.is(values[last], array[last]))
      return false;
    const isLong = values.length >= SHORTEST_NUMBER_LIST && !this.#writer.isCompact;
    if (!isLong || !this.#writer.numbers(values)) this.#writeList(Tag.Array, values, depth);
    return true;
  }

  #writeList(tag: Tag, values: unknown[], depth: number): void {
    this.#writer.int32(tag, values.length);
    for (let index = 0; index < values.length; index++) this.write(values[index], depth);
  }

  #writeRecord(record: Record<string, unknown>, keys: string[], depth: number): void {
    const writer = this.#writer;
    if (writer.isCompact) return this.#writeCompactRecord(record, keys, depth);
    if (keys.length > MOST_KEYS && !sameKeys(keys, this.#lastDictionary)) {
      this.#lastDictionary = keys;
      writer.int32(Tag.Dictionary, keys.length);
      for (let first = 0; first < keys.length; first += KEYS_PER_GROUP)
        this.#writeEntries(record, keys.slice(first, first + KEYS_PER_GROUP), depth);
      return;
    }
    const shape = shapeToWrite(keys, this);
    if (shape.definedIn === this.#id) writer.uint16(Tag.ShapedObject, shape.slot);
    else writer.shape(shape);
    shape.definedIn = this.#id;
    if (shape.write) return shape.write(this, record, depth);
    noteWrite(shape);
    for (let index = 0; index < keys.length; index++) this.write(record[keys[index]], depth);
  }

  /**
   * This form is not for speed. Programs rely on what fits in `maxMessageBytes`, and V8's form repeats
   * the keys of every object. So this layout must stay, and must never grow.
   */
  #writeCompactRecord(record: Record<string, unknown>, keys: string[], depth: number): void {
    const [writer, lists] = [this.#writer, (this.#keyLists ??= [])];
    const place = lists.findIndex((list) => sameKeys(list, keys));
    if (place >= 0) {
      writer.byte(Tag.RepeatedObject);
      writer.byte(place);
    } else {
      writer.int32(Tag.CompactObject, keys.length);
      for (const key of keys) writer.string(key);
      rememberKeys(lists, keys);
    }
    for (const key of keys) this.write(record[key], depth);
  }

  /** Written as plain records, or by V8, the benchmark's row `dictionaries` is over a third slower. */
  #writeEntries(record: Record<string, unknown>, keys: string[], depth: number): void {
    const writer = this.#writer;
    writer.string(keys.join(''));
    writer.lengthsOf(keys);
    const strings: string[] = [];
    for (let index = 0; index < keys.length; index++) {
      const value = record[keys[index]];
      if (typeof value === 'string' && value.length <= LONGEST_JOINED_STRING) {
        strings.push(value);
      } else {
        if (strings.length > 0) writer.strings(strings);
        this.write(value, depth);
      }
    }
    writer.strings(strings);
  }
}

function isFixedBuffer(value: object): value is ArrayBuffer {
  return (
    isArrayBuffer(value) &&
    Object.getPrototypeOf(value) === ArrayBuffer.prototype &&
    !value.resizable &&
    (value.byteLength > 0 || !isDetached(value))
  );
}
