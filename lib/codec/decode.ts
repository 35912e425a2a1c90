import { readClone } from './clone';
import { noteUse } from './compile';
import { expectGarbage } from './garbage';
import { learnShape, type Shape, shapeAt } from './shapes';
import { ALIGNMENT, SHAPES, Tag } from './tags';

/** Reused, so that a short string is made in one piece and nothing else is allocated. */
const UNITS_BY_LENGTH: (number[] | undefined)[] = Array.from({ length: 256 });
/** V8 copies a substring this short. A longer one would keep the text around it alive. */
const LONGEST_COPIED_SUBSTRING = 12;
const SMALLEST_TEXT_WINDOW = 64;
const TEXT_WINDOW = 4096;
/** Keys recur from message to message, and one that V8 has seen before is much cheaper to use. */
const recentKeys: string[] = Array.from({ length: 1024 }, () => '');

/** Bytes that messages are read from. */
export class Source {
  readonly bytes: Buffer;
  readonly view: DataView;
  /** The bytes are nobody else's, so a decoded Buffer may keep them. */
  readonly owned: boolean;

  constructor(bytes: Buffer, use: 'owned' | 'reused') {
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.owned = use === 'owned';
  }
}

/** Reads one message. Bytes that are no message make it throw; they cannot make it overrun. */
export class Reader {
  readonly #source: Source;
  #at: number;
  #end: number;
  #shapes: Shape[] | undefined;
  #shapeCount = 0;
  #text = '';
  #textAt = 0;

  constructor(source: Source, start = 0, end = source.bytes.length) {
    this.#source = source;
    this.#at = start;
    this.#end = end;
  }

  static of(bytes: Buffer): Reader {
    return new Reader(new Source(bytes, 'owned'));
  }

  /** For a large body in the core's memory, which is freed when it is garbage collected. */
  static ofLargeBody(bytes: Buffer): Reader {
    expectGarbage(bytes);
    return Reader.of(bytes);
  }

  /** The bytes not read yet. They are valid only as long as the source's. */
  rest(): Buffer {
    return this.#source.bytes.subarray(this.#at, this.#end);
  }

  byte(): number {
    return this.#source.bytes[this.#skip(1)];
  }

  /** Reads what one call of `encode` wrote. */
  decode(): unknown {
    this.#shapes = undefined;
    this.#shapeCount = 0;
    return this.value();
  }

  /** Reads a string that is likely to have come before. */
  key(): string {
    const { bytes } = this.#source;
    const tag: Tag = bytes[this.#at];
    if (tag === Tag.Utf8 || tag === Tag.Utf16) return this.value() as string;
    if (tag !== Tag.ShortString) malformed();
    const length = bytes[this.#skip(2) + 1];
    const at = this.#skip(length);
    let hash = length;
    for (let index = 0; index < length; index++) hash = (hash * 31 + bytes[at + index]) & 1023;
    const known = recentKeys[hash];
    let same = known.length === length;
    for (let index = 0; same && index < length; index++)
      same = known.charCodeAt(index) === bytes[at + index];
    return same ? known : (recentKeys[hash] = bytes.toString('latin1', at, at + length));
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
      case Tag.Utf8:
      case Tag.Utf16:
        return bytes.toString(
          tag === Tag.Utf8 ? 'utf8' : 'utf16le',
          this.#skip(this.#count()),
          this.#at,
        );
      case Tag.BigInt: {
        const digits = String(this.value());
        return digits.startsWith('-') ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
      }
      case Tag.Date:
        return new Date(view.getFloat64(this.#skip(8), true));
      case Tag.Buffer:
      case Tag.AttachedBuffer:
        return this.#keep(this.#span(tag));
      case Tag.Array:
        return this.#list();
      case Tag.Object:
        return this.#record(this.#newShape());
      case Tag.ShapedObject:
        return this.#record(this.#shapes?.[bytes[this.#skip(1)]] ?? malformed());
      case Tag.Map: {
        const map = new Map();
        for (let left = this.#count(); left > 0; left -= 2) map.set(this.value(), this.value());
        return map;
      }
      case Tag.Set:
        return new Set(this.#list());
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

  #list(): unknown[] {
    const list: unknown[] = [];
    for (let left = this.#count(); left > 0; left--) list.push(this.value());
    return list;
  }

  #newShape(): Shape {
    const shape = this.#keys();
    if (this.#shapes) this.#shapes[this.#shapeCount % SHAPES] = shape;
    else this.#shapes = [shape];
    this.#shapeCount++;
    return shape;
  }

  #keys(): Shape {
    const { view } = this.#source;
    const start = this.#at;
    let left = this.#count();
    const known = shapeAt(view, start, this.#end);
    if (known) {
      this.#at = start + known.size;
      return known;
    }
    const keys: string[] = [];
    for (; left > 0; left--) keys.push(this.key());
    return learnShape(keys, view, start, this.#at);
  }

  #record(shape: Shape): object {
    if (shape.read) return shape.read(this);
    noteUse(shape);
    const { keys, shadows } = shape;
    const record: Record<string, unknown> = {};
    for (let index = 0; index < keys.length; index++) {
      const value = this.value();
      if (shadows) defineField(record, keys[index], value, true);
      else record[keys[index]] = value;
    }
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
    const { owned, bytes } = this.#source;
    const worthKeeping =
      owned && span.length * 2 > bytes.length && span.byteOffset % ALIGNMENT === 0;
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
