// An object that has a function for every name, since the names are known only on the other side.

/** Without these it would pass for a promise, or be called when it is logged. */
const RESERVED = new Set(['then', 'toJSON']);

export function functionProxy(functionFor: (name: string) => unknown): object {
  const made = new Map<string, unknown>();
  return new Proxy(Object.freeze(Object.create(null) as object), {
    get(_, name) {
      if (name === Symbol.toPrimitive) return () => '[object Proxy]';
      if (typeof name !== 'string' || RESERVED.has(name)) return undefined;
      if (!made.has(name)) made.set(name, functionFor(name));
      return made.get(name);
    },
  });
}
