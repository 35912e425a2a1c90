// Structured cloning by V8. Unlike in `v8.serialize`, views keep their ArrayBuffer and offset, shared
// buffers stay shared, a DOMException stays one, and platform objects are refused rather than emptied.

import { types } from 'node:util';

import { loadV8 } from '../util/builtins';
import { buildException, type ExceptionParts, partsOf } from './exception';
import { causeOf, isDomException, linksOf, objectsIn, replaceIn, tagOf } from './graph';
import { classify } from './platform';
import { adopt, inOtherRealm } from './realm';
import { openSegment, sharedMemoryIn } from './shared-buffers';
import { type View, VIEW_CLASSES, viewOf, VIEWS } from './tags';
import { isInBounds, layoutOf, tracksLength } from './views';
import { TOO_LARGE, type Writer } from './writer';

/** These follow the value. `standIn` is what V8 made of the exception, wherever the value held it. */
type SentException = [standIn: object, parts: ExceptionParts, cause: unknown];

/** In place of the length of a view that grows and shrinks with its buffer. */
const TRACKING = -1;

/** In place of a view's kind, before that of a view of a shared buffer. */
const SHARED = 255;

/** What the lists of shared buffers and of exceptions take when there are none. */
export const EMPTY_LISTS_BYTES = 7;

/** `inspect` gets every object in the value, once V8 has accepted it. */
export function writeClone(
  value: unknown,
  writer: Writer,
  inspect?: (objects: Set<object>) => void,
): Buffer {
  const { limit } = writer;
  const serializer = new (loadV8().Serializer)();
  // Each Buffer is a copy, so many views of the same memory can add up to far more than it.
  let copiedBytes = 0;
  const writeView = (view: object): void => {
    if (!ArrayBuffer.isView(view) || !isInBounds(view)) throw refusal(view);
    const { kind, buffer, byteOffset, byteLength, length } = layoutOf(view);
    const segment = writer.share(buffer);
    if (segment) {
      serializer.writeUint32(SHARED);
      const index = Buffer.isBuffer(view) ? 0 : VIEWS.indexOf(kind);
      serializer.writeValue([index, segment, byteOffset, length]);
      return;
    }
    if (byteLength > limit) throw TOO_LARGE;
    if (Buffer.isBuffer(view)) {
      copiedBytes += byteLength;
      if (copiedBytes > limit) throw TOO_LARGE;
      serializer.writeUint32(0);
      serializer.writeDouble(byteLength);
      return serializer.writeRawBytes(view);
    }
    if (!VIEWS.includes(kind)) throw refusal(view);
    if (buffer.byteLength > limit) throw TOO_LARGE;
    serializer.writeUint32(VIEWS.indexOf(kind));
    serializer.writeDouble(tracksLength(view) ? TRACKING : length);
    serializer.writeDouble(byteOffset);
    serializer.writeValue(buffer);
  };
  // Node documents these two hooks; its type declarations leave them out.
  Object.assign(serializer, { _writeHostObject: writeView });
  (
    serializer as unknown as Record<string, (on: boolean) => void>
  )._setTreatArrayBufferViewsAsHostObjects(true);
  serializer.writeHeader();
  const memories = writer.shares ? sharedMemoryIn(value) : [];
  serializer.writeValue(memories.map((memory) => writer.share(memory)));
  for (const [index, memory] of memories.entries()) serializer.transferArrayBuffer(index, memory);
  serializer.writeValue(value);
  const objects = objectsIn(value);
  serializer.writeValue(checkObjects(value, objects));
  inspect?.(objects);
  return serializer.releaseBuffer();
}

export function readClone(bytes: Buffer): unknown {
  const deserializer = new (loadV8().Deserializer)(bytes);
  const readView = (): ArrayBufferView => {
    const kind = deserializer.readUint32();
    if (kind === SHARED) {
      const [index, id, ...place] = deserializer.readValue() as [number, string, number, number];
      return viewOf(index, openSegment(id), ...place);
    }
    const length = deserializer.readDouble();
    if (kind === 0) return Buffer.from(deserializer.readRawBytes(length));
    const offset = deserializer.readDouble();
    const buffer: unknown = deserializer.readValue();
    if (!types.isArrayBuffer(buffer)) throw new Error('a view has no ArrayBuffer');
    return length === TRACKING
      ? trackingView(VIEW_CLASSES[kind] as View, buffer, offset)
      : viewOf(kind, buffer, offset, length);
  };
  Object.assign(deserializer, { _readHostObject: readView });
  deserializer.readHeader();
  for (const [index, id] of (deserializer.readValue() as string[]).entries())
    deserializer.transferArrayBuffer(index, openSegment(id));
  const value: unknown = deserializer.readValue();
  const exceptions = deserializer.readValue() as SentException[] | undefined;
  if (inOtherRealm) adopt([value, exceptions]);
  return exceptions ? restoreExceptions(value, exceptions) : value;
}

/** Throws if V8 wrote a platform object as a record. Returns the DOMExceptions, if there are any. */
function checkObjects(root: unknown, objects: Set<object>): SentException[] | undefined {
  const exceptions: DOMException[] = [];
  for (const value of objects) {
    if (Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype) continue;
    if (isDomException(value)) exceptions.push(value);
    else if (linksOf(value) === 'fields' && classify(value) !== 'ordinary') throw refusal(value);
  }
  if (exceptions.length === 0) return undefined;
  // They are matched by identity, so each must be the very object that V8 wrote.
  const again = objectsIn(root);
  if (!exceptions.every((exception) => again.has(exception)))
    throw new Error('a getter in it returns a new DOMException each time');
  return exceptions.map((exception) => [exception, partsOf(exception), causeOf(exception)]);
}

function restoreExceptions(root: unknown, sent: SentException[]): unknown {
  const built = new Map<unknown, DOMException>();
  for (const [standIn, parts, cause] of sent) {
    const exception = buildException(parts);
    if (cause !== undefined)
      Object.defineProperty(exception, 'cause', {
        value: cause,
        writable: true,
        configurable: true,
      });
    built.set(standIn, exception);
  }
  return (replaceIn([root, ...built.values()], built) as unknown[])[0];
}

/** Older versions of V8 make no such view while the buffer ends within an element. */
function trackingView(Kind: View, buffer: ArrayBuffer, offset: number): ArrayBufferView {
  const { byteLength } = buffer;
  const step = (Kind as { BYTES_PER_ELEMENT?: number }).BYTES_PER_ELEMENT ?? 1;
  const whole = byteLength - (byteLength % step);
  const tail = new Uint8Array(buffer, whole).slice();
  buffer.resize(whole);
  const view = new Kind(buffer, offset);
  buffer.resize(byteLength);
  new Uint8Array(buffer).set(tail, whole);
  return view;
}

function refusal(value: object): Error {
  return new Error(`${value.constructor?.name ?? tagOf(value)} could not be cloned.`);
}
