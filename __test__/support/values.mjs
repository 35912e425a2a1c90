// Generators of values, and a way to compare values that misses nothing a program could observe.

import fc from 'fast-check';

export const runs = {
  seed: Number(process.env.SEED ?? 1),
  numRuns: Number(process.env.RUNS ?? 400),
};
export const refused = (message) => ({
  name: 'WorkerMessageError',
  code: 'ERR_WORKER_MESSAGE',
  message,
});

/** A view's length at each size that its buffer can have, which shows whether it tracks that size. */
function lengthsOnResize(view) {
  if (!view.buffer.resizable) return [];
  const copy = structuredClone(view);
  return Array.from({ length: copy.buffer.maxByteLength + 1 }, (_, size) => {
    copy.buffer.resize(size);
    try {
      return copy.byteLength;
    } catch {
      return 'out of bounds';
    }
  });
}

/** Spells a value out in full, with key order, holes, view offsets and which objects are the same. */
export function spell(value, seen = new Map()) {
  if (typeof value !== 'object' || value === null) return value;
  if (seen.has(value)) return { sameAs: seen.get(value) };
  seen.set(value, seen.size);
  const kind = Object.getPrototypeOf(value).constructor.name;
  if (value instanceof ArrayBuffer)
    return [kind, value.resizable, value.maxByteLength, Buffer.from(value).toString('hex')];
  if (ArrayBuffer.isView(value)) {
    const layout = [value.byteOffset, value.byteLength, lengthsOnResize(value)];
    return [kind, layout, spell(value.buffer, seen)];
  }
  if (value instanceof Error)
    return [kind, value.name, value.message, value.code, value.stack, spell(value.cause, seen)];
  const inner = value instanceof Map || value instanceof Set ? [...value.entries()].flat() : [];
  const primitive = /^(Date|Number|String|Boolean|BigInt)$/.test(kind)
    ? value.valueOf()
    : undefined;
  const own = Object.entries(value).flat();
  const extra = Array.isArray(value) ? value.length : value instanceof RegExp && String(value);
  return [kind, primitive, extra, [...inner, ...own].map((item) => spell(item, seen))];
}

export function detach(value) {
  const buffer = value.buffer ?? value;
  structuredClone(buffer, { transfer: [buffer] });
  return value;
}

class List extends Array {}
const hide = (array, index) => Object.defineProperty(array, index, { enumerable: false });

/** Arrays with holes, extra keys, hidden or computed elements, and other prototypes. */
export function oddArrays(items) {
  const changes = fc.constantFrom(
    (array, at) => delete array[at],
    (array, at) => (array[`extra${at}`] = `beside ${at}`),
    (array, at) => (array[-1 - at] = `below ${at}`),
    (array, at) => (array.length += at),
    (array, at) => at in array && hide(array, at),
    (array, at) =>
      Object.defineProperty(array, at, { get: () => at, enumerable: true, configurable: true }),
    (array) => Object.setPrototypeOf(array, List.prototype),
    (array) => Object.setPrototypeOf(array, null),
    (array) => Object.setPrototypeOf(array, ['inherited', 'elements', 'here']),
  );
  const edits = fc.array(fc.tuple(changes, fc.nat(2)), { maxLength: 3 });
  return fc.tuple(fc.array(items, { maxLength: 4 }), edits).map(([elements, steps]) => {
    const array = [...elements];
    for (const [change, at] of steps) change(array, at);
    return array;
  });
}

const VIEW_KINDS = [
  DataView,
  Uint8Array,
  Int16Array,
  Float32Array,
  BigInt64Array,
  class Samples extends Float64Array {},
];

/** Views that share one buffer, which may then be resized under them or detached. */
export const sharedViews = fc
  .record({
    resizable: fc.boolean(),
    room: fc.constantFrom(0, 1, 8),
    views: fc.array(
      fc.tuple(
        fc.constantFrom(...VIEW_KINDS),
        fc.nat(2),
        fc.constantFrom('tracking', 'rest', 0, 1),
      ),
      { minLength: 1, maxLength: 3 },
    ),
    resizeBy: fc.constantFrom(0, 0, 1, 8, -1, -8, -24),
    detached: fc.nat(9).map((roll) => roll === 5),
  })
  .map(({ resizable, room, views, resizeBy, detached }) => {
    const buffer = new ArrayBuffer(24, resizable ? { maxByteLength: 24 + room } : undefined);
    new Uint8Array(buffer).forEach((_, index, bytes) => (bytes[index] = index + 1));
    const made = views.map(([Kind, skip, length]) => {
      const step = Kind.BYTES_PER_ELEMENT ?? 1;
      const lengths = { tracking: undefined, rest: 24 / step - skip, 0: 0, 1: 1 };
      return new Kind(buffer, skip * step, lengths[length]);
    });
    if (resizable) buffer.resize(Math.min(24 + resizeBy, buffer.maxByteLength));
    return [...made, detached ? detach(buffer) : buffer];
  });

/** Each puts a value one step deeper, and says how a path spells that step. */
const HOLDERS = [
  ['.field', (inner) => ({ before: 1, field: inner })],
  ["['odd key']", (inner) => ({ 'odd key': inner })],
  ['[1]', (inner) => [/sibling/, inner]],
  ['.extra', (inner) => Object.assign([1], { extra: inner })],
  [".get('key')", (inner) => new Map([['key', inner]])],
  [
    '.keys()[1]',
    (inner) =>
      new Map([
        [0, 0],
        [inner, 1],
      ]),
  ],
  ['.values()[0]', (inner) => new Map([[{}, inner]])],
  ['.values()[1]', (inner) => new Set([0, inner, 2])],
  [
    '.cause',
    (inner) => Object.assign(new TypeError('outer', { cause: inner }), { stack: 'fixed' }),
  ],
  [
    '.computed',
    (inner) => ({
      get computed() {
        return inner;
      },
    }),
  ],
  [
    '.own',
    (inner) =>
      new (class Box {
        own = inner;
      })(),
  ],
  ['.bare', (inner) => Object.assign(Object.create(null), { bare: inner })],
];

/** Gives `path`, and `wrap`, which puts a value there. */
export const places = fc.array(fc.constantFrom(...HOLDERS), { maxLength: 4 }).map((holders) => ({
  path: holders.map(([step]) => step).join(''),
  wrap: (value) => holders.reduceRight((inner, [, hold]) => hold(inner), value),
}));
