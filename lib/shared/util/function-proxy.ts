// An object that has a function for every name, since the names are known only on the other side.

/** Without these it would pass for a promise, or be called when it is logged. */
const RESERVED = new Set(['then', 'toJSON']);
/** More than a module exports. Names may come from a request, so not all of them can be kept. */
export const MOST_NAMES_KEPT = 1000;
/** That of the longest message type. */
const LONGEST_NAME_KEPT = 1024;

export const isReserved = (name: string): boolean => RESERVED.has(name);

/** So that a name gives the same function each time. */
export function cachedByName(functionFor: (name: string) => unknown): (name: string) => unknown {
  const made = new Map<string, unknown>();
  return (name) => {
    const found = made.get(name) ?? functionFor(name);
    if (made.size < MOST_NAMES_KEPT && name.length <= LONGEST_NAME_KEPT) made.set(name, found);
    return found;
  };
}

export function functionProxy(functionFor: (name: string) => unknown): object {
  const cached = cachedByName(functionFor);
  return new Proxy(Object.freeze(Object.create(null) as object), {
    get(_, name) {
      if (name === Symbol.toPrimitive) return () => '[object Proxy]';
      return typeof name === 'string' && !isReserved(name) ? cached(name) : undefined;
    },
  });
}
