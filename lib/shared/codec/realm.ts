// Jest runs this package in a vm context, but Node deserializes into its main one. There a Map is
// not `instanceof` the caller's Map, unless it is given the caller's prototype. Vitest with jsdom stays
// in the main context, but replaces ArrayBuffer and the typed arrays with those of another.

import { types } from 'node:util';

const globals = globalThis as unknown as Record<string, { prototype?: object } | undefined>;

export const inOtherRealm = !(
  types instanceof Object && Buffer.allocUnsafeSlow(0).buffer instanceof ArrayBuffer
);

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
    for (const part of partsOf(value)) visit(part);
  }
}

function partsOf(value: object): unknown[] {
  if (types.isMap(value)) return [...value.keys(), ...value.values()];
  if (types.isSet(value)) return [...value];
  if (ArrayBuffer.isView(value)) return Buffer.isBuffer(value) ? [] : [value.buffer];
  if (types.isNativeError(value)) return [value.cause];
  return Object.values(value);
}
