// Finds the functions that a loaded module offers, however ESM and CommonJS are mixed in it.

import type { Namespace } from './load-module';

type Exports = Record<string, unknown>;

export interface ExportedFunction {
  run: (...args: unknown[]) => unknown;
  /** Its `this`. */
  owner: Exports;
}

export interface ModuleExports {
  functions: Map<string, ExportedFunction>;
  serverOptions: unknown;
}

/**
 * The longest chain that tools make: a namespace, `module.exports` as its default, the default that
 * was compiled into that, and the default of a namespace that this promises.
 */
const MOST_LAYERS = 4;

export async function exportsOf(namespace: Namespace): Promise<ModuleExports> {
  const layers = await layersOf(namespace);
  const functions = new Map<string, ExportedFunction>();
  const add = (name: string, run: unknown, owner: Exports): void => {
    // A namespace repeats the methods of `module.exports`, which must stay their `this`.
    if (functions.get(name)?.run !== run) functions.set(name, { run, owner } as ExportedFunction);
  };
  // An outer layer overrides an inner one, so a named export goes before a method of the default.
  for (const [depth, layer] of [...layers.entries()].toReversed()) {
    if (typeof layer === 'function') {
      if (!isCommonJs(layer)) add('default', layer, layers[depth - 1]);
      else if (!functions.has('default')) add('default', layer, layer);
    }
    for (const name of functionNames(layer)) add(name, layer[name], layer);
  }
  // A default export that is mere data may have a field of this name for its own purposes.
  const configured = layers.find(
    (layer) =>
      layer.serverOptions !== undefined &&
      (layer === namespace || isCommonJs(layer) || functionNames(layer).length > 0),
  );
  return { functions, serverOptions: configured?.serverOptions };
}

/** The namespace, its default export, the default export of that, and so on. Promises are awaited. */
async function layersOf(namespace: Namespace): Promise<Exports[]> {
  const layers = [namespace];
  for (let layer = namespace; layers.length < MOST_LAYERS && 'default' in layer;) {
    const inner = read(layer, 'default');
    layer = (isPromise(inner) ? await inner : inner) as Exports;
    if (Object(layer) !== layer || layers.includes(layer)) break;
    layers.push(layer);
  }
  return layers;
}

/** Not every thenable: a query builder or a Fastify instance is an object to serve. */
const isPromise = (value: unknown): boolean =>
  Object.prototype.toString.call(value) === '[object Promise]';

const isCommonJs = (layer: Exports): boolean =>
  Object.values(require.cache).some((module) => module?.exports === layer);

/** With inherited methods, and without the names that lead to the next layer. */
function functionNames(layer: Exports): string[] {
  const names = new Set(Object.getOwnPropertyNames(layer).filter((name) => !isHidden(layer, name)));
  let holder = Object.getPrototypeOf(layer) as object | null;
  for (; holder && !isRootPrototype(holder); holder = Object.getPrototypeOf(holder) as object) {
    for (const name of Object.getOwnPropertyNames(holder))
      if (name !== 'constructor') names.add(name);
  }
  names.delete('default');
  if (names.has('module.exports') && layer['module.exports'] === layer.default)
    names.delete('module.exports');
  return [...names].filter((name) => typeof read(layer, name) === 'function');
}

/** A getter that an object does not list is usually deprecated, and warns when it is read. */
function isHidden(layer: Exports, name: string): boolean {
  const { get, enumerable } = Object.getOwnPropertyDescriptor(layer, name) ?? {};
  return typeof layer === 'object' && get !== undefined && !enumerable;
}

/** `Object.prototype` is known by a method, since it may be that of another realm. */
const isRootPrototype = (holder: object): boolean =>
  holder === Function.prototype || Object.hasOwn(holder, 'isPrototypeOf');

function read(layer: Exports, name: string): unknown {
  try {
    return layer[name];
  } catch {
    // Such as a getter that loads an optional dependency.
    return undefined;
  }
}
