// Lists the message types of an object of handlers.

import { types } from 'node:util';

import type { Served } from '../shared/calls/served';

/** `mayRename` says that a middleware sees each call first. */
export function servedBy(handlers: Record<string, unknown>, mayRename: boolean): Served {
  const served: Served = {
    names: [],
    generators: [],
    isComplete: !mayRename && !types.isProxy(handlers),
  };
  for (const name of namesIn(handlers)) {
    const handler = valueOf(handlers, name);
    if (typeof handler !== 'function') continue;
    served.names.push(name);
    if (isGenerator(handler)) served.generators.push(name);
  }
  return served;
}

/** With inherited names, since the handlers may be the methods of an instance. */
function namesIn(handlers: object): Set<string> {
  const names = new Set(Object.getOwnPropertyNames(handlers));
  let holder = Object.getPrototypeOf(handlers) as object | null;
  while (holder !== null) {
    for (const name of Object.getOwnPropertyNames(holder)) {
      if (!(name in Object.prototype)) names.add(name);
    }
    holder = Object.getPrototypeOf(holder) as object | null;
  }
  return names;
}

function valueOf(handlers: Record<string, unknown>, name: string): unknown {
  try {
    return handlers[name];
  } catch {
    // A getter that throws is no handler.
    return undefined;
  }
}

/** By its tag, which a bound function has too, and which a module's handler takes from its export. */
function isGenerator(handler: object): boolean {
  const tag: unknown = Reflect.get(handler, Symbol.toStringTag);
  return tag === 'GeneratorFunction' || tag === 'AsyncGeneratorFunction';
}
