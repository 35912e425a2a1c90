// Writes the values for which it can promise the same result as structured cloning. At the first
// that it cannot, it starts over and has V8 write the whole value.

import { types } from 'node:util';

import { writeClone } from './clone';
import { noteUse } from './compile';
import { sameKeys, type Shape } from './shapes';
import { SHAPES, Tag } from './tags';
import { isInBounds } from './views';
import type { Writer } from './writer';

const DEEPEST = 200;
const { isProxy, isDate, isMap, isSet, isUint8Array } = types;

export function encode(writer: Writer, value: unknown): void {
  const { length, attachedBytes } = writer;
  const attached = writer.attachments?.length ?? 0;
  if (new Encoder(writer, value).write(value, 0)) return;
  writer.length = length;
  writer.attachedBytes = attachedBytes;
  writer.attachments?.splice(attached);
  writer.byte(Tag.Cloned);
  writer.buffer(writeClone(value, writer.limit));
}

class Encoder {
  readonly #writer: Writer;
  readonly #root: unknown;
  /** An object met twice must arrive as one, which is left to V8. */
  #seen: Set<unknown> | undefined;
  #shapes: Shape[] | undefined;
  #shapeCount = 0;

  constructor(writer: Writer, root: unknown) {
    this.#writer = writer;
    this.#root = root;
  }

  /** Returns false if the value is not for this encoder. */
  write(value: unknown, depth: number): boolean {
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
    } else {
      return typeof value === 'object' && this.#writeObject(value, depth);
    }
    return true;
  }

  #writeObject(value: object, depth: number): boolean {
    if (depth > 0) {
      const seen = (this.#seen ??= new Set().add(this.#root));
      if (depth > DEEPEST || seen.size === seen.add(value).size) return false;
    }
    if (isProxy(value)) return false;
    const prototype: unknown = Object.getPrototypeOf(value);
    if (Array.isArray(value)) return this.#writeArray(value, depth + 1);
    if (prototype === Object.prototype)
      return this.#writeRecord(value as Record<string, unknown>, depth + 1);
    if (prototype === Buffer.prototype && isUint8Array(value)) {
      if (value.length === 0 && !isInBounds(value)) return false;
      this.#writer.buffer(value);
    } else if (prototype === Date.prototype && isDate(value)) {
      this.#writer.float64(Tag.Date, Date.prototype.getTime.call(value));
    } else if (prototype === Set.prototype && isSet(value)) {
      return this.#writeList(Tag.Set, [...Set.prototype.values.call(value)], depth + 1);
    } else if (prototype === Map.prototype && isMap(value)) {
      const flat: unknown[] = [];
      Map.prototype.forEach.call(value, (entry, key) => flat.push(key, entry));
      return this.#writeList(Tag.Map, flat, depth + 1);
    } else {
      return false;
    }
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
    return this.#writeList(Tag.Array, values, depth);
  }

  #writeList(tag: Tag, values: unknown[], depth: number): boolean {
    this.#writer.int32(tag, values.length);
    for (let index = 0; index < values.length; index++) {
      if (!this.write(values[index], depth)) return false;
    }
    return true;
  }

  #writeRecord(record: Record<string, unknown>, depth: number): boolean {
    const keys = Object.keys(record);
    const shape = this.#writeShape(keys);
    if (shape.write) return shape.write(this, record, depth);
    noteUse(shape);
    for (let index = 0; index < keys.length; index++) {
      if (!this.write(record[keys[index]], depth)) return false;
    }
    return true;
  }

  #writeShape(keys: string[]): Shape {
    const writer = this.#writer;
    const shapes = this.#shapes;
    for (let index = 0; shapes !== undefined && index < shapes.length; index++) {
      if (sameKeys(shapes[index].keys, keys)) {
        writer.byte(Tag.ShapedObject);
        writer.byte(index);
        return shapes[index];
      }
    }
    const shape = writer.shape(keys);
    if (shapes) shapes[this.#shapeCount % SHAPES] = shape;
    else this.#shapes = [shape];
    this.#shapeCount++;
    return shape;
  }
}
