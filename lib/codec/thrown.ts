// Thrown values. Structured cloning drops an error's own fields and its class, so errors travel as
// plain descriptions and are built again on arrival.

import { types } from 'node:util';

import { quote } from '../shared/quote';
import { defineField, type Reader } from './decode';
import { encode } from './encode';
import { classNameOf, prototypeNamed } from './error-classes';
import { buildException, type ExceptionParts, partsOf } from './exception';
import { isDomException } from './graph';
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
  const descriptions = new Map<Error, Description>();
  const standIn = (value: unknown): unknown => {
    if (!isError(value)) return value;
    if (!descriptions.has(value)) {
      const exception = isDomException(value) ? partsOf(value) : undefined;
      descriptions.set(value, { className: classNameOf(value), fields: [], exception });
    }
    return descriptions.get(value);
  };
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
      const sendable = (item: unknown): unknown =>
        isError(item) ? standIn(item) : canSend(item, limit) ? item : quote(item);
      const holdsErrors = Array.isArray(value) && value.some(isError);
      fields.push([key, holdsErrors ? mapArray(value, sendable) : sendable(value), enumerable]);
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
  for (const description of errors) {
    const error = real(description) as Error;
    for (const [key, value, enumerable] of description.fields) {
      const inherited = description.exception ? EXCEPTION_GETTERS.includes(key) : key === 'name';
      if (inherited && !enumerable && value === Reflect.get(error, key)) continue;
      const holdsErrors = Array.isArray(value) && value.some((item) => built.has(item));
      defineField(error, key, holdsErrors ? mapArray(value, real) : real(value), enumerable);
    }
  }
  return real(thrown);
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
