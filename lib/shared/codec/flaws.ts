// Says where a refused value is at fault.

import { types } from 'node:util';

import { loadV8 } from '../util/builtins';
import { messageOf, quote } from '../util/quote';
import { causeOf, isObject, linksOf, tagOf } from './graph';
import { classify } from './platform';
import { isDetached, isInBounds, layoutOf } from './views';

/** Says what is wrong with a value itself, apart from its contents: "is a function". */
export type FlawCheck = (value: unknown) => string | undefined;

/** A step of a path, and the value there. Both are lazy: a getter may throw, and most steps are fine. */
export type Link = [step: () => string, read: () => unknown];

/** A path into a value is quoted in an error's message, so it is cut to a few lines. */
const LONGEST_PATH = 400;
const STREAM_ADVICE =
  ". To stream to a worker, use the option 'input'; to stream from one, use stream()";

/**
 * Returns a sentence such as "payload.user.save is a function". It searches in the order in which
 * V8 writes, so it reads no further than the attempt that failed. `links` gives the parts of an
 * object, for a writer that finds more than V8 does.
 */
export function findFlaw(
  root: unknown,
  name: string,
  check = cloneCheck(),
  links: (value: object) => Iterable<Link> = linksIn,
): string | undefined {
  const seen = new Set<unknown>();
  const steps: (() => string)[] = [];
  const search = (value: unknown): string | undefined => {
    if (isObject(value) && seen.has(value)) return undefined;
    const own = check(value);
    if (own !== undefined || !isObject(value)) return own;
    seen.add(value);
    for (const [step, read] of links(value)) {
      steps.push(step);
      let inner: unknown;
      try {
        inner = read();
      } catch (error) {
        return `has a getter that threw: ${messageOf(error)}`;
      }
      const flaw = search(inner);
      if (flaw !== undefined) return flaw;
      steps.pop();
    }
    return undefined;
  };
  try {
    const flaw = search(root);
    return flaw && `${shorten(name + steps.map((step) => step()).join(''))} ${flaw}`;
  } catch {
    // The value is too deep to search, or its own code threw. The first error still stands.
    return undefined;
  }
}

export function* linksIn(value: object): Generator<Link> {
  const links = linksOf(value);
  if (links === 'fields') {
    for (const key of Array.isArray(value) ? keysOfArray(value) : Object.keys(value))
      yield [() => stepTo(String(key)), () => Reflect.get(value, key)];
  } else if (links === 'map') {
    let count = 0;
    for (const [key, entry] of Map.prototype.entries.call(value)) {
      const index = count++;
      yield [() => `.keys()[${index}]`, () => key];
      yield [() => (isObject(key) ? `.values()[${index}]` : `.get(${quote(key)})`), () => entry];
    }
  } else if (links === 'set') {
    let count = 0;
    for (const member of Set.prototype.values.call(value)) {
      const index = count++;
      yield [() => `.values()[${index}]`, () => member];
    }
  } else if (links === 'cause') {
    yield [() => '.cause', () => causeOf(value)];
  }
}

/** `Object.keys` makes a string of every index, so it is left for holes and extra properties. */
function* keysOfArray(array: unknown[]): Generator<number | string> {
  const { length } = array;
  let index = 0;
  while (index < length && Object.prototype.propertyIsEnumerable.call(array, index)) yield index++;
  if (!hasOnly(array, index)) yield* Object.keys(array).slice(index);
}

function hasOnly(array: unknown[], count: number): boolean {
  try {
    return count === array.length && Object.values(array).length === count;
  } catch {
    // The search will find the getter that threw.
    return false;
  }
}

function stepTo(key: string): string {
  if (/^(0|[1-9]\d*)$/.test(key)) return `[${key}]`;
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${quote(key)}]`;
}

function shorten(path: string): string {
  const half = LONGEST_PATH / 2;
  return path.length > LONGEST_PATH ? `${path.slice(0, half)} ... ${path.slice(-half)}` : path;
}

function cloneCheck(): FlawCheck {
  /** Prototypes of which V8 has accepted an instance. */
  const accepted = new Set<unknown>([Object.prototype, Array.prototype]);
  return (value) => {
    if (typeof value === 'function') return 'is a function';
    if (typeof value === 'symbol') return `is a symbol: ${String(value)} could not be cloned`;
    if (!isObject(value)) return undefined;
    if (types.isProxy(value)) return 'is a proxy';
    if (ArrayBuffer.isView(value)) return checkView(value);
    if (types.isArrayBuffer(value))
      return isDetached(value) ? 'is a detached ArrayBuffer' : undefined;
    if (types.isArgumentsObject(value)) return 'is an arguments object';
    if (types.isModuleNamespaceObject(value)) return 'is a module namespace';
    if (types.isSharedArrayBuffer(value)) return 'is a SharedArrayBuffer';
    if (types.isSymbolObject(value)) return 'is a boxed symbol';
    if (linksOf(value) !== 'fields') return undefined;
    if (value === process.env && isOpaque(value))
      return 'is process.env itself: send { ...process.env }';
    const kind = classify(value);
    if (kind === 'stream') return `is a stream (${classOf(value)})${STREAM_ADVICE}`;
    const prototype: unknown = Object.getPrototypeOf(value);
    if (kind === 'platform' || (!accepted.has(prototype) && isOpaque(value)))
      return `is an instance of ${classOf(value)}${Symbol.asyncIterator in value ? STREAM_ADVICE : ''}`;
    accepted.add(prototype);
    return undefined;
  };
}

function checkView(view: ArrayBufferView): string | undefined {
  const { buffer } = view;
  if (types.isArrayBuffer(buffer) && isDetached(buffer))
    return 'is a view of a detached ArrayBuffer';
  if (!isInBounds(view)) return 'is a view that is out of the bounds of its ArrayBuffer';
  // A Buffer is sent as a copy of its bytes, wherever they are.
  const isShared = !Buffer.isBuffer(view) && types.isSharedArrayBuffer(layoutOf(view).buffer);
  return isShared ? 'is a view of a SharedArrayBuffer' : undefined;
}

/**
 * Asks V8 whether it refuses an object for its kind, as it does a WeakMap or a native handle. With
 * any field that could be the reason, the answer is no, and the search goes on into the fields.
 */
function isOpaque(value: object): boolean {
  const holdsOnlyPrimitives = Object.keys(value).every((key) => {
    const { get, value: field } = Object.getOwnPropertyDescriptor(value, key) ?? {};
    return !get && Object(field) !== field && typeof field !== 'symbol';
  });
  if (!holdsOnlyPrimitives) return types.isPromise(value) || types.isGeneratorObject(value);
  try {
    new (loadV8().Serializer)().writeValue(value);
    return false;
  } catch {
    return true;
  }
}

function classOf(value: object): string {
  const tag = tagOf(value);
  // Only a tag has the namespace, as in Intl.Collator.
  return tag.includes('.') ? tag : value.constructor?.name || tag;
}
