// Values as Redis keeps them: V8's serialization format, in base64. Part of the job format.
//
// The core's codec decides what can be sent and what arrives, so each value is first copied through
// it. Its bytes may change with any release, and are never stored.

import { types } from 'node:util';
import { Deserializer, Serializer } from 'node:v8';

import { Reader, readThrown, readValue, Writer, writeThrown, writeValue } from '../codec';
import { WORKER_ERRORS } from '../errors';
import { MOST_BYTES } from './options';

type View = new (buffer: ArrayBuffer, offset: number, length: number) => ArrayBufferView;
type Field = [key: string, value: unknown, enumerable: boolean];

/** V8 keeps neither the class nor the fields of an error, so they are listed beside it. */
interface StoredThrown {
  thrown: unknown;
  errors: [error: Error, className: string, fields: Field[]][];
}

const ERROR_CLASSES = new Map<string, { prototype: object }>(
  Object.entries({
    ...WORKER_ERRORS,
    AggregateError,
    EvalError,
    RangeError,
    ReferenceError,
    SyntaxError,
    TypeError,
    URIError,
    Error,
  }),
);

/** Throws the WorkerMessageError that a local call would get. `part` and `type` name the value. */
export function storeValue(value: unknown, part: string, type: string, limit = MOST_BYTES): string {
  const copy = readValue(
    written((writer) => writeValue(writer, value, limit, part, type)),
    part,
    type,
  );
  return serialize(copy);
}

export function storeThrown(original: unknown, type: string): string {
  const thrown = readThrown(
    written((writer) => writeThrown(writer, original, MOST_BYTES, type)),
    type,
  );
  const stored: StoredThrown = { thrown, errors: [] };
  const found = new Set([thrown].filter(types.isNativeError));
  for (const error of found) {
    const fields = Object.getOwnPropertyNames(error).map((key): Field => {
      const value: unknown = Reflect.get(error, key);
      for (const item of [value].flat()) if (types.isNativeError(item)) found.add(item);
      return [key, value, Object.prototype.propertyIsEnumerable.call(error, key)];
    });
    // Left in place, these would be written twice, and V8 cannot read a cause that is a cycle.
    for (const [key] of fields) Reflect.deleteProperty(error, key);
    const kind = [...ERROR_CLASSES].find(([, { prototype }]) => prototype.isPrototypeOf(error));
    stored.errors.push([error, kind?.[0] ?? 'Error', fields]);
  }
  return serialize(stored);
}

export function loadThrown(text: string): unknown {
  const { thrown, errors } = loadValue(text) as StoredThrown;
  for (const [error, className, fields] of errors) {
    Object.setPrototypeOf(error, (ERROR_CLASSES.get(className) ?? Error).prototype);
    for (const [key, value, enumerable] of fields)
      Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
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
