// Thrown values. Structured cloning drops an error's own fields and its class, so errors travel as
// plain descriptions and are built again on arrival.

import { types } from 'node:util';

import { WORKER_ERRORS } from '../errors';
import { quote } from '../validate';
import { defineField, type Reader } from './decode';
import { encode } from './encode';
import { Writer } from './writer';

/** An error may be this large whatever `maxMessageBytes` says, so that a refusal always fits. */
export const ERROR_BYTES = 1 << 20;

const CLASSES: Record<string, { prototype: object }> = {
  ...WORKER_ERRORS,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  Error,
};

type Field = [key: string, value: unknown, enumerable: boolean];

interface Description {
  className: string;
  fields: Field[];
}

/** Wherever `thrown` or a field was an error, it is now one of `errors`. */
interface Described {
  thrown: unknown;
  errors: Description[];
}

export function isError(value: unknown): value is Error {
  return types.isNativeError(value) || value instanceof Error;
}

/** A field that cannot be sent becomes a text that describes it: the error matters more. */
export function describeThrown(thrown: unknown, limit: number): Described {
  const descriptions = new Map<Error, Description>();
  const standIn = (value: unknown): unknown => {
    if (!isError(value)) return value;
    const className = Object.keys(CLASSES).find((name) =>
      CLASSES[name].prototype.isPrototypeOf(value),
    );
    if (!descriptions.has(value))
      descriptions.set(value, { className: className ?? 'Error', fields: [] });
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
      fields.push([key, holdsErrors ? value.map(sendable) : sendable(value), enumerable]);
    }
  }
  return { thrown: root, errors: [...descriptions.values()] };
}

export function decodeThrown(reader: Reader): unknown {
  const { thrown, errors } = reader.decode() as Described;
  const built = new Map<unknown, Error>();
  for (const description of errors) {
    const { prototype } = Object.hasOwn(CLASSES, description.className)
      ? CLASSES[description.className]
      : Error;
    built.set(description, Object.setPrototypeOf(new Error(), prototype) as Error);
  }
  const real = (value: unknown): unknown => built.get(value) ?? value;
  for (const description of errors) {
    const error = real(description) as Error;
    for (const [key, value, enumerable] of description.fields) {
      if (key === 'name' && !enumerable && value === error.name) continue;
      const holdsErrors = Array.isArray(value) && value.some((item) => built.has(item));
      defineField(error, key, holdsErrors ? value.map(real) : real(value), enumerable);
    }
  }
  return real(thrown);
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
