// Jest runs this package in a vm context, but Node deserializes into its main one. There a Map is
// not `instanceof` the caller's Map, unless it is given the caller's prototype.

import { types } from 'node:util';

const globals = globalThis as unknown as Record<string, { prototype?: object } | undefined>;

export const inOtherRealm = !(types instanceof Object);

export function adopt(root: unknown): void {
  const found = new Set<object>();
  const visit = (value: unknown): void => {
    if (typeof value === 'object' && value !== null) found.add(value);
  };
  visit(root);
  for (const value of found) {
    const { constructor } = Object.getPrototypeOf(value) as object;
    const prototype = globals[constructor.name]?.prototype;
    if (prototype) Object.setPrototypeOf(value, prototype);
    if (types.isMap(value) || types.isSet(value))
      (value as Map<unknown, unknown>).forEach((entry, key) => (visit(key), visit(entry)));
    else if (ArrayBuffer.isView(value)) visit(Buffer.isBuffer(value) || value.buffer);
    else if (types.isNativeError(value)) visit(value.cause);
    else Object.values(value).forEach(visit);
  }
}
