import { expectGarbage } from './garbage';
import { copyShape, learnShape, type Shape, shapeWithKeys } from './shapes';
import { ALIGNMENT, LONGEST_SHORT_STRING, Tag } from './tags';

const FIRST_CAPACITY = 8 << 10;
const LARGEST_KEPT_CAPACITY = 1 << 20;
/** From this size on, a Buffer goes to the core as it is and is not copied here first. */
const SMALLEST_ATTACHMENT = 8 << 10;

/** Thrown as soon as a message is certain to pass its limit. */
export const TOO_LARGE = Symbol('too large');

let spare: Writer | undefined;

/** Builds one message. It is `bytes` up to `length`, followed by `attachments`. */
export class Writer {
  bytes = Buffer.allocUnsafeSlow(FIRST_CAPACITY);
  view = new DataView(this.bytes.buffer);
  length = 0;
  attachments: Uint8Array[] | undefined;
  attachedBytes = 0;
  /** The most that `length + attachedBytes` may come to. */
  limit = Infinity;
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
    // oxlint-disable-next-line no-this-alias
    if (this.bytes.length <= LARGEST_KEPT_CAPACITY) spare = this;
    else expectGarbage(this.bytes);
  }

  /** Ends the message. The reader takes attachments from its end, so the first goes last. */
  seal(): void {
    if (!this.attachments) return;
    this.attachments.reverse();
    this.limit = Infinity;
    while ((this.length - this.#start) % ALIGNMENT !== 0) this.byte(0);
  }

  /** Ends the message, and releases the writer. */
  toBuffer(): Buffer {
    this.seal();
    const whole = Buffer.concat([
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

  string(value: string): void {
    if (value.length <= LONGEST_SHORT_STRING && this.#shortString(value)) return;
    const encoding = value.isWellFormed() ? 'utf8' : 'utf16le';
    const size = Buffer.byteLength(value, encoding);
    this.int32(encoding === 'utf8' ? Tag.Utf8 : Tag.Utf16, size);
    const at = this.#claim(size);
    this.bytes.write(value, at, size, encoding);
  }

  shape(keys: string[]): Shape {
    const known = shapeWithKeys(keys);
    const start = this.length + 1;
    if (known) {
      this.byte(Tag.Object);
      this.#claim(known.size);
      copyShape(known, this.view, start);
      return known;
    }
    this.int32(Tag.Object, keys.length);
    for (let index = 0; index < keys.length; index++) this.string(keys[index]);
    return learnShape(keys, this.view, start, this.length);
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
    if (this.length + this.attachedBytes > this.limit) throw TOO_LARGE;
  }

  #shortString(value: string): boolean {
    const at = this.#claim(value.length + 2);
    const { bytes } = this;
    let allBits = 0;
    for (let index = 0; index < value.length; index++) {
      const unit = value.charCodeAt(index);
      allBits |= unit;
      bytes[at + 2 + index] = unit;
    }
    bytes[at] = Tag.ShortString;
    bytes[at + 1] = value.length;
    if (allBits > 0xff) this.length = at;
    return allBits <= 0xff;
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
    const bytes = Buffer.allocUnsafeSlow(Math.max(needed + 64, this.bytes.length * 2));
    this.bytes.copy(bytes, 0, 0, this.length);
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
  }
}
