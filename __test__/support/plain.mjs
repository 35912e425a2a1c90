// For tests of fixtures/plain.mjs.

import { AT_ONCE, fixture, startPool, startRuntime, startWorker } from './index.mjs';

export const PLAIN = { script: undefined, module: fixture('plain.mjs'), restart: AT_ONCE };

export const plainWorker = (t, options) => startWorker(t, { ...PLAIN, ...options });
export const plainPool = (t, options) => startPool(t, { ...PLAIN, size: 2, ...options });
export const plainRuntime = (t, options) => startRuntime(t, { ...PLAIN, ...options });

export async function toArray(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** Holds each call of `gate(value)` until `open(value)`. `reached(value)` resolves once it is held. */
export function gates() {
  const all = new Map();
  const entry = (value) => {
    if (!all.has(value)) {
      const made = {};
      made.reached = new Promise((resolve) => (made.reach = resolve));
      made.opened = new Promise((resolve) => (made.open = resolve));
      all.set(value, made);
    }
    return all.get(value);
  };
  return {
    expose: { gate: (value) => (entry(value).reach(), entry(value).opened) },
    reached: (value) => entry(value).reached,
    open: (value) => entry(value).open(),
  };
}
