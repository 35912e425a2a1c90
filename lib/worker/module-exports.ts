// Finds the functions that a loaded module offers, however ESM and CommonJS are mixed in it.

import { types } from 'node:util';

import type { Namespace } from './load-module';
import { read } from './reflection';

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
    const inner = functions.get(name);
    if (inner && inner.run === run && isNamespaceOf(owner, inner.owner)) return;
    functions.set(name, { run, owner } as ExportedFunction);
  };
  // An outer layer overrides an inner one, so a named export goes before a method of the default.
  for (const [depth, layer] of [...layers.entries()].toReversed()) {
    if (typeof layer === 'function') {
      if (!isCommonJs(layer)) add('default', layer, layers[depth - 1]);
      else if (!functions.has('default')) add('default', layer, layer);
    }
    for (const name of functionNames(layer)) add(name, layer[name], layer);
  }
  return { functions, serverOptions: serverOptionsIn(layers) };
}

/**
 * They stand beside the module's functions. A default export that is mere data, or that comes with
 * named functions, may have a field of this name for its own purposes.
 */
function serverOptionsIn(layers: Exports[]): unknown {
  const outermost = layers.find((layer) => functionNames(layer).length > 0);
  return layers
    .filter((layer, depth) => depth === 0 || layer === outermost || isCommonJs(layer))
    .map((layer) => read(layer, 'serverOptions'))
    .find((options) => options !== undefined);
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
  read(Object(value) as Exports, Symbol.toStringTag) === 'Promise';

const isCommonJs = (layer: Exports): boolean =>
  Object.values(require.cache).some((module) => module?.exports === layer);

const isNamespaceOf = (outer: Exports, inner: Exports): boolean =>
  types.isModuleNamespaceObject(outer) && (outer['module.exports'] === inner || isCommonJs(inner));

/** With inherited methods, and without the names that lead to the next layer. */
function functionNames(layer: Exports): string[] {
  // A default export may be data or a service. To list its elements could take seconds, and a getter
  // of its class may open a connection.
  const isDefaultObject = typeof layer === 'object' && !isCommonJs(layer);
  const isList = isDefaultObject && (Array.isArray(layer) || ArrayBuffer.isView(layer));
  const own = isList ? [] : Object.getOwnPropertyNames(layer);
  const names = new Set(own.filter((name) => !isHidden(layer, name)));
  let holder = Object.getPrototypeOf(layer) as object | null;
  for (; holder && !isRootPrototype(holder); holder = Object.getPrototypeOf(holder) as object) {
    const skipsGetters = isDefaultObject && Object.hasOwn(holder, 'constructor');
    for (const name of Object.getOwnPropertyNames(holder)) {
      if (name === 'constructor' || (skipsGetters && isHidden(holder as Exports, name))) continue;
      names.add(name);
    }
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
