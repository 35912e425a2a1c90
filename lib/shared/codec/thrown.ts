// Thrown values. Structured cloning drops an error's own fields and its class, so errors travel as
// plain descriptions and are built again on arrival.

import { types } from 'node:util';

import { quote } from '../util/quote';
import { defineField, type Reader } from './decode';
import { encode } from './encode';
import { classNameOf, prototypeNamed } from './error-classes';
import { buildException, type ExceptionParts, partsOf } from './exception';
import { isDomException, isObject } from './graph';
import { Writer } from './writer';

const EXCEPTION_GETTERS = ['name', 'message', 'code'];

type Field = [key: string, value: unknown, enumerable: boolean];

interface Description {
  className: string;
  fields: Field[];
  exception?: ExceptionParts;
}

/** Wherever `thrown` or a field was an error, it is now one of `errors`. */
interface Described {
  thrown: unknown;
  errors: Description[];
}

export function isError(value: unknown): value is Error {
  return types.isNativeError(value) || isDomException(value) || value instanceof Error;
}

/** A field that cannot be sent becomes a text that describes it: the error matters more. */
export function describeThrown(thrown: unknown, limit: number): Described {
  // Fields often lead to the same objects, which a check of each field would write again and again.
  const whole = describe(thrown, (field) => field);
  if (!isError(thrown) || canSend(whole, limit)) return whole;
  return describe(thrown, (field) => (canSend(field, limit) ? field : quote(field)));
}

/** `prepare` gives what is sent for a field that is no error. */
function describe(thrown: unknown, prepare: (field: unknown) => unknown): Described {
  const descriptions = new Map<Error, Description>();
  const standIn = (value: unknown): unknown => {
    if (!isError(value)) return value;
    if (!descriptions.has(value)) {
      const exception = isDomException(value) ? partsOf(value) : undefined;
      descriptions.set(value, { className: classNameOf(value), fields: [], exception });
    }
    return descriptions.get(value);
  };
  const sendable = memoize((item) => (isError(item) ? standIn(item) : prepare(item)));
  const sendableField = memoize((value) =>
    isArrayWith(value, isError) ? mapArray(value, sendable) : sendable(value),
  );
  const root = standIn(thrown);
  // The map grows as causes are found, and the loop follows it.
  for (const [error, { fields }] of descriptions) {
    for (const key of new Set([
      'name',
      'message',
      'stack',
      'code',
      ...Object.getOwnPropertyNames(error),
    ])) {
      if (!(key in error)) continue;
      const value = readField(error, key);
      const enumerable = Object.getOwnPropertyDescriptor(error, key)?.enumerable ?? false;
      fields.push([key, sendableField(value), enumerable]);
    }
  }
  return { thrown: root, errors: [...descriptions.values()] };
}

export function decodeThrown(reader: Reader): unknown {
  const { thrown, errors } = reader.decode() as Described;
  const built = new Map<unknown, Error>();
  for (const description of errors) {
    const error = description.exception
      ? buildException(description.exception)
      : (Object.setPrototypeOf(new Error(), prototypeNamed(description.className)) as Error);
    built.set(description, error);
  }
  const real = (value: unknown): unknown => built.get(value) ?? value;
  const realField = memoize((value) =>
    isArrayWith(value, (item) => built.has(item)) ? mapArray(value, real) : real(value),
  );
  for (const description of errors) {
    const error = real(description) as Error;
    for (const [key, value, enumerable] of description.fields) {
      const inherited = description.exception ? EXCEPTION_GETTERS.includes(key) : key === 'name';
      if (inherited && !enumerable && value === Reflect.get(error, key)) continue;
      defineField(error, key, realField(value), enumerable);
    }
  }
  return real(thrown);
}

/** Many errors may have the same object as a field. */
function memoize(change: (value: unknown) => unknown): (value: unknown) => unknown {
  const results = new Map<object, unknown>();
  return (value) => {
    if (!isObject(value)) return change(value);
    if (!results.has(value)) results.set(value, change(value));
    return results.get(value);
  };
}

/** `some` alone would visit every hole of a sparse array. */
function isArrayWith(value: unknown, test: (item: unknown) => boolean): value is unknown[] {
  try {
    return Array.isArray(value) && Object.values(value).some(test);
  } catch {
    // It has a getter that throws, so it cannot be sent as it is.
    return false;
  }
}

/** Unlike `map`, this keeps extra properties and calls no subclass's constructor. */
function mapArray(array: unknown[], change: (item: unknown) => unknown): unknown[] {
  const changed: unknown[] = [];
  changed.length = array.length;
  for (const [key, item] of Object.entries(array)) defineField(changed, key, change(item), true);
  return changed;
}

function readField(error: Error, key: string): unknown {
  try {
    return Reflect.get(error, key);
  } catch {
    return undefined;
  }
}

function canSend(value: unknown, limit: number): boolean {
  const writer = Writer.take();
  try {
    writer.limit = limit;
    encode(writer, value);
    return true;
  } catch {
    return false;
  } finally {
    writer.release();
  }
}
