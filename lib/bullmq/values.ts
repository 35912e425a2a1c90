// Values as Redis keeps them: V8's serialization format, in base64. Part of the job format.
//
// The core's codec decides what can be sent and what arrives, so each value is first copied through
// it. Its bytes may change with any release, and are never stored.

import { types } from 'node:util';
import { Deserializer, Serializer } from 'node:v8';

import {
  buildException,
  classNameOf,
  isDomException,
  isError,
  isShared,
  objectsIn,
  prototypeNamed,
  quote,
  Reader,
  readThrown,
  readValue,
  refusalBy,
  replaceIn,
  tracksLength,
  Writer,
  writeThrown,
  writeValue,
} from '../host/internal';
import { MOST_BYTES } from './options';

type View = new (buffer: ArrayBuffer, offset: number, length: number) => ArrayBufferView;
type Field = [key: string, value: unknown, enumerable: boolean];

/** V8 keeps neither the class nor the fields of an error, so they are listed beside it. */
interface StoredThrown {
  thrown: unknown;
  errors: [error: Error, className: string, fields: Field[]][];
}

/** What a local call delivers, but the job format has no place for. */
function unstorable(value: unknown): string | undefined {
  if (isDomException(value)) return 'is a DOMException, which a job holds only if it is thrown';
  if (isShared(value)) return 'is a shared buffer, which a queue cannot share. Send a copy of it';
  const isTracking = ArrayBuffer.isView(value) && !Buffer.isBuffer(value) && tracksLength(value);
  return isTracking ? 'is a length-tracking view, which a job cannot hold' : undefined;
}

const holdsUnstorable = (value: unknown): boolean => [...objectsIn(value)].some(unstorable);

/** Throws a WorkerMessageError for a value that cannot be stored. `part` and `type` name it. */
export function storeValue(value: unknown, part: string, type: string, limit = MOST_BYTES): string {
  const copy = readValue(
    written((writer) => writeValue(writer, value, limit, part, type)),
    part,
    type,
  );
  if (holdsUnstorable(copy)) throw refusalBy(unstorable, copy, part, type);
  return serialize(copy);
}

/** Of a call's options only these two can be refused, so a refusal's path starts at one of them. */
export function storeOptions(options: { tag?: unknown; meta?: unknown }, type: string): string {
  try {
    return storeValue(options, 'tag', type);
  } catch (error) {
    storeValue(options.tag, 'tag', type);
    storeValue(options.meta, 'meta', type);
    throw error;
  }
}

export function storeThrown(original: unknown, type: string): string {
  const thrown = readThrown(
    written((writer) => writeThrown(writer, original, MOST_BYTES, type)),
    type,
  );
  if (!isError(thrown) && holdsUnstorable(thrown))
    return storeThrown(refusalBy(unstorable, thrown, 'error', type), type);
  const stored: StoredThrown = { thrown, errors: [] };
  const standIns = new Map<unknown, Error>();
  const found = new Set([thrown].filter(isError));
  const storable = (item: unknown): unknown => {
    if (isError(item)) found.add(item);
    // As in a local call, a field that cannot be kept becomes text: the error matters more.
    return isError(item) || !holdsUnstorable(item) ? item : quote(item);
  };
  for (const error of found) {
    const isException = isDomException(error);
    const inherited = isException ? ['name', 'message', 'code', 'quota', 'requested'] : [];
    const keys = new Set([
      ...inherited.filter((key) => key in error),
      ...Object.getOwnPropertyNames(error),
    ]);
    const fields = [...keys].map((key): Field => {
      const value: unknown = Reflect.get(error, key);
      const holdsErrors = Array.isArray(value) && value.some(isError);
      if (holdsErrors)
        for (const [at, item] of Object.entries(value)) Reflect.set(value, at, storable(item));
      return [
        key,
        holdsErrors ? value : storable(value),
        Object.prototype.propertyIsEnumerable.call(error, key),
      ];
    });
    // Left in place, these would be written twice, and V8 cannot read a cause that is a cycle.
    for (const [key] of fields) Reflect.deleteProperty(error, key);
    if (isException) standIns.set(error, new Error());
    // A reader that does not know a class name makes an Error, with the same fields.
    stored.errors.push([error, isException ? 'DOMException' : classNameOf(error), fields]);
  }
  return serialize(replaceIn(stored, standIns));
}

export function loadThrown(text: string): unknown {
  const stored = loadValue(text) as StoredThrown;
  const exceptions = new Map<unknown, DOMException>();
  for (const [standIn, className, fields] of stored.errors) {
    if (className !== 'DOMException') continue;
    const { name, message, stack, quota, requested } = Object.fromEntries(fields);
    const amounts = quota === undefined ? undefined : { quota, requested };
    exceptions.set(standIn, buildException({ name, message, stack, amounts }));
  }
  const { thrown, errors } = replaceIn(stored, exceptions) as StoredThrown;
  for (const [error, className, fields] of errors) {
    const isException = className === 'DOMException';
    if (!isException) Object.setPrototypeOf(error, prototypeNamed(className));
    for (const [key, value, enumerable] of fields) {
      if (isException && !enumerable && key in error && Reflect.get(error, key) === value) continue;
      Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
    }
  }
  return thrown;
}

export function loadValue(text: string): unknown {
  const deserializer = new Deserializer(Buffer.from(text, 'base64'));
  const readView = (): ArrayBufferView => {
    const name = String(deserializer.readValue());
    const length = deserializer.readDouble();
    if (name === 'Buffer') return Buffer.from(deserializer.readRawBytes(length));
    const offset = deserializer.readDouble();
    const Kind = Reflect.get(globalThis, name) as View | undefined;
    if (!Kind || !/^(DataView|\w+\d\w*Array)$/.test(name)) throw new Error(`${name} is no view`);
    return new Kind(deserializer.readValue() as ArrayBuffer, offset, length);
  };
  Object.assign(deserializer, { _readHostObject: readView });
  deserializer.readHeader();
  return deserializer.readValue();
}

/** Unlike `v8.serialize`, this keeps a typed array's ArrayBuffer and offset, as a local call does. */
function serialize(value: unknown): string {
  const serializer = new Serializer();
  const writeView = (view: NodeJS.TypedArray | DataView): void => {
    serializer.writeValue(Buffer.isBuffer(view) ? 'Buffer' : view[Symbol.toStringTag]);
    serializer.writeDouble(types.isDataView(view) ? view.byteLength : view.length);
    if (Buffer.isBuffer(view)) return serializer.writeRawBytes(view);
    serializer.writeDouble(view.byteOffset);
    serializer.writeValue(view.buffer);
  };
  // Node documents these two hooks; its type declarations leave them out.
  Object.assign(serializer, { _writeHostObject: writeView });
  Reflect.get(serializer, '_setTreatArrayBufferViewsAsHostObjects').call(serializer, true);
  serializer.writeHeader();
  serializer.writeValue(value);
  return serializer.releaseBuffer().toString('base64');
}

function written(write: (writer: Writer) => void): Reader {
  const writer = Writer.take();
  write(writer);
  return Reader.of(writer.toBuffer());
}
