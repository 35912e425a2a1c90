// Structured cloning by V8, with two differences from `v8.serialize`: views keep their ArrayBuffer
// and offset, as `structuredClone` has them, and platform objects are refused rather than emptied.

import { types } from 'node:util';

import { loadV8 } from '../builtins';
import { adopt, inOtherRealm } from './realm';
import { TOO_LARGE } from './writer';

type View = new (buffer: ArrayBuffer, offset: number, length: number) => ArrayBufferView;

/** A view is written as its index here. */
const VIEWS = [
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

const globals = globalThis as unknown as Record<string, unknown>;
const tagOf = (value: object): string => Object.prototype.toString.call(value).slice(8, -1);

export function writeClone(value: unknown, limit: number): Buffer {
  const serializer = new (loadV8().Serializer)();
  const writeView = (view: object): void => {
    if (!ArrayBuffer.isView(view)) throw refusal(view);
    if (view.byteLength > limit) throw TOO_LARGE;
    if (Buffer.isBuffer(view)) {
      serializer.writeUint32(0);
      serializer.writeDouble(view.length);
      return serializer.writeRawBytes(view);
    }
    if (!VIEWS.includes(tagOf(view))) throw refusal(view);
    if (view.buffer.byteLength > limit) throw TOO_LARGE;
    serializer.writeUint32(VIEWS.indexOf(tagOf(view)));
    serializer.writeDouble(types.isDataView(view) ? view.byteLength : (view as Uint8Array).length);
    serializer.writeDouble(view.byteOffset);
    serializer.writeValue(view.buffer);
  };
  // Node documents these two hooks; its type declarations leave them out.
  Object.assign(serializer, { _writeHostObject: writeView });
  (
    serializer as unknown as Record<string, (on: boolean) => void>
  )._setTreatArrayBufferViewsAsHostObjects(true);
  serializer.writeHeader();
  serializer.writeValue(value);
  const bytes = serializer.releaseBuffer();
  if (bytes.length <= limit) refusePlatformObjects(value);
  return bytes;
}

export function readClone(bytes: Buffer): unknown {
  const deserializer = new (loadV8().Deserializer)(bytes);
  const readView = (): ArrayBufferView => {
    const name = VIEWS[deserializer.readUint32()];
    const length = deserializer.readDouble();
    if (name === 'Buffer') return Buffer.from(deserializer.readRawBytes(length));
    const offset = deserializer.readDouble();
    const buffer: unknown = deserializer.readValue();
    if (!types.isArrayBuffer(buffer)) throw new Error('a view has no ArrayBuffer');
    return new (globals[name] as View)(buffer, offset, length);
  };
  Object.assign(deserializer, { _readHostObject: readView });
  deserializer.readHeader();
  const value: unknown = deserializer.readValue();
  if (inOtherRealm) adopt(value);
  return value;
}

/** Node writes classes such as URL and Blob in JavaScript, so V8 alone would deliver `{}`. */
function refusePlatformObjects(root: unknown): void {
  const found = new Set<object>();
  const visit = (value: unknown): void => {
    if (typeof value === 'object' && value !== null) found.add(value);
  };
  visit(root);
  for (const value of found) {
    if (Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype) {
      Object.values(value).forEach(visit);
    } else if (types.isMap(value) || types.isSet(value)) {
      (value as Map<unknown, unknown>).forEach((entry, key) => (visit(key), visit(entry)));
    } else if (!isBuiltIntoV8(value)) {
      const tag = tagOf(value);
      const isGlobalClass = tag !== 'Object' && typeof globals[tag] === 'function';
      if (isGlobalClass || types.isKeyObject(value)) throw refusal(value);
      Object.values(value).forEach(visit);
    }
  }
}

function isBuiltIntoV8(value: object): boolean {
  const { isDate, isRegExp, isNativeError, isAnyArrayBuffer, isBoxedPrimitive } = types;
  const checks = [
    ArrayBuffer.isView,
    isDate,
    isRegExp,
    isNativeError,
    isAnyArrayBuffer,
    isBoxedPrimitive,
  ];
  return checks.some((check) => check(value));
}

function refusal(value: object): Error {
  return new Error(`${value.constructor?.name ?? 'A host object'} could not be cloned.`);
}
