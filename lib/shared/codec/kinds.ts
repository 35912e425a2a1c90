// Tells the encoder which objects it can write exactly as structured cloning would.

import { types } from 'node:util';

import { isNativeFunction } from './graph';
import { classify } from './platform';
import { VIEW_CLASSES } from './tags';

/** The index in `VIEWS` for each prototype, except a Buffer's. */
export const VIEW_KINDS = new Map<unknown, number>(
  VIEW_CLASSES.map((Class, kind) => [Class?.prototype, kind] as const).slice(1),
);

const isRawJson = Reflect.get(JSON, 'isRawJSON') as ((value: object) => boolean) | undefined;
const recordPrototypes = new WeakMap<object, boolean>();

/** For an object that is not a plain one: whether it is cloned as a record of its fields all the same. */
export function isRecord(value: object, prototype: object | null): boolean {
  if (prototype === null) return !isBuiltIn(value) && !isRawJson?.(value);
  let known = recordPrototypes.get(prototype);
  if (known === undefined) {
    known = classify(value) === 'ordinary' && inheritsNothingNative(prototype);
    recordPrototypes.set(prototype, known);
  }
  return known && !isBuiltIn(value);
}

/** A prototype can be swapped, so this asks what the object itself is. */
function isBuiltIn(value: object): boolean {
  return (
    Object.prototype.toString.call(value) !== '[object Object]' ||
    ArrayBuffer.isView(value) ||
    types.isMap(value) ||
    types.isSet(value)
  );
}

/** V8's and Node's classes have a native constructor or a tag. */
function inheritsNothingNative(prototype: object | null): boolean {
  if (prototype === null || prototype === Object.prototype) return true;
  if (types.isProxy(prototype) || Object.hasOwn(prototype, Symbol.toStringTag)) return false;
  const Class: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (isNativeFunction(Class)) return false;
  return inheritsNothingNative(Object.getPrototypeOf(prototype) as object | null);
}
