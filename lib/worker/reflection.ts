// Looks at the user's handlers and exports.

/** Undefined if reading throws, as a getter that loads an optional dependency or a strict Proxy may. */
export function read(holder: object, name: string | symbol): unknown {
  try {
    return Reflect.get(holder, name);
  } catch {
    return undefined;
  }
}

/** The tag of a generator function, which a bound one has too. Undefined for any other function. */
export function generatorTagOf(handler: object): string | undefined {
  const tag: unknown = Reflect.get(handler, Symbol.toStringTag);
  return tag === 'GeneratorFunction' || tag === 'AsyncGeneratorFunction' ? tag : undefined;
}
