// Lists the message types of an object of handlers.

import { types } from 'node:util';

import type { Served } from '../shared/calls/served';
import { generatorTagOf, read } from './reflection';

/** `mayRename` says that a middleware sees each call first. */
export function servedBy(handlers: Record<string, unknown>, mayRename: boolean): Served {
  const served: Served = {
    names: [],
    generators: [],
    isComplete: !mayRename && !types.isProxy(handlers),
  };
  for (const name of namesIn(handlers)) {
    const handler = read(handlers, name);
    if (typeof handler !== 'function') continue;
    served.names.push(name);
    if (generatorTagOf(handler)) served.generators.push(name);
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
