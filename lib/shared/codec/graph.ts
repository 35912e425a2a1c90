// Walks over the objects in a value, along the links that structured cloning follows.

import { types } from 'node:util';

export const isObject = (value: unknown): value is object =>
  typeof value === 'object' && value !== null;

export const tagOf = (value: object): string => Object.prototype.toString.call(value).slice(8, -1);

export const isNativeFunction = (value: unknown): value is { name: string } =>
  typeof value === 'function' &&
  Function.prototype.toString.call(value).endsWith('[native code] }');

/** Where an object keeps the values that are cloned with it. */
export function linksOf(value: object): 'fields' | 'map' | 'set' | 'cause' | 'none' {
  if (Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype) return 'fields';
  if (ArrayBuffer.isView(value)) return 'none';
  if (types.isMap(value)) return 'map';
  if (types.isSet(value)) return 'set';
  if (types.isNativeError(value) || isDomException(value)) return 'cause';
  const { isDate, isRegExp, isAnyArrayBuffer, isBoxedPrimitive } = types;
  const isLeaf =
    isDate(value) || isRegExp(value) || isAnyArrayBuffer(value) || isBoxedPrimitive(value);
  return isLeaf ? 'none' : 'fields';
}

/** By its tag, as `instanceof` misses one from another realm. Node 20 makes it no native error. */
export function isDomException(value: unknown): value is DOMException {
  if (!isObject(value)) return false;
  const tag = (value as Record<symbol, unknown>)[Symbol.toStringTag];
  return (tag === 'DOMException' || tag === 'QuotaExceededError') && 'ABORT_ERR' in value;
}

/** V8 ignores a cause that is inherited or a getter. */
export const causeOf = (error: object): unknown =>
  Object.getOwnPropertyDescriptor(error, 'cause')?.value;

// These ignore a subclass's own iterator, as V8 does.
export const entriesOf = (map: object): [unknown, unknown][] => [
  ...Map.prototype.entries.call(map),
];
export const membersOf = (set: object): unknown[] => [...Set.prototype.values.call(set)];

/** Every object in `root`, once. */
export function objectsIn(root: unknown): Set<object> {
  const found = new Set<object>();
  const visit = (value: unknown): void => {
    if (isObject(value)) found.add(value);
  };
  visit(root);
  for (const value of found) {
    const links = linksOf(value);
    if (links === 'fields') {
      for (const field of Object.values(value)) visit(field);
    } else if (links === 'map') {
      for (const [key, entry] of entriesOf(value)) {
        visit(key);
        visit(entry);
      }
    } else if (links === 'set') {
      for (const member of membersOf(value)) visit(member);
    } else if (links === 'cause') {
      visit(causeOf(value));
    }
  }
  return found;
}

/** Changes `root` in place, so it is only for a fresh copy. It does not look into replacements. */
export function replaceIn(root: unknown, replacements: Map<unknown, unknown>): unknown {
  if (replacements.size === 0) return root;
  const swap = (value: unknown): unknown => replacements.get(value) ?? value;
  for (const value of objectsIn(root)) {
    const links = linksOf(value);
    if (links === 'map') {
      const map = value as Map<unknown, unknown>;
      const entries = entriesOf(map);
      map.clear();
      for (const [key, entry] of entries) map.set(swap(key), swap(entry));
    } else if (links === 'set') {
      const set = value as Set<unknown>;
      const members = membersOf(set);
      set.clear();
      for (const member of members) set.add(swap(member));
    } else if (links !== 'none') {
      for (const key of links === 'cause' ? ['cause'] : Object.keys(value)) {
        const replacement = replacements.get(Reflect.get(value, key));
        if (replacement !== undefined) Object.defineProperty(value, key, { value: replacement });
      }
    }
  }
  return swap(root);
}
