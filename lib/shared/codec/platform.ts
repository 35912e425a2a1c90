// Node writes classes such as URL and BlockList in JavaScript, and keeps their state where V8 does
// not look. V8 would deliver such an object as `{}`, and a stream as a copy that nothing flows through.

import { types } from 'node:util';

import { loadAsyncHooks, loadModule, loadNet, loadThreads, loadV8 } from '../util/builtins';
import { tagOf } from './graph';

const globals = globalThis as unknown as Record<string, unknown>;

/** Node's classes that carry no mark. A module is loaded only when a class has one of its names. */
const UNMARKED: [load: () => object, names: string[]][] = [
  [() => globals, ['Navigator', 'PerformanceEntry', 'PerformanceObserver', 'URLPattern']],
  [() => globals, ['TextDecoderStream', 'TextEncoderStream']],
  [loadAsyncHooks, ['AsyncLocalStorage', 'AsyncResource']],
  [() => require('node:child_process'), ['ChildProcess']],
  [
    () => require('node:crypto'),
    ['DiffieHellman', 'DiffieHellmanGroup', 'ECDH', 'X509Certificate'],
  ],
  [() => require('node:dgram'), ['Socket']],
  [() => require('node:diagnostics_channel'), ['BoundedChannel', 'Channel']],
  [() => require('node:fs'), ['Dir', 'Utf8Stream']],
  [loadModule, ['SourceMap']],
  [loadNet, ['BlockList', 'Server', 'SocketAddress']],
  [() => require('node:string_decoder'), ['StringDecoder']],
  [() => require('node:util'), ['MIMEParams', 'MIMEType']],
  [loadV8, ['GCProfiler']],
  [loadThreads, ['Worker']],
  [() => require('node:zlib'), ['ZipBuffer', 'ZipEntry', 'ZipFile']],
];

/** The methods by which `postMessage` clones or transfers Node's own objects. */
const MESSAGING_METHOD = /^messaging_(clone|transfer)_symbol$/;

type ObjectKind = 'stream' | 'platform' | 'ordinary';
const kinds = new WeakMap<object, ObjectKind>();

/** For an object that V8 would write as a record of its fields. */
export function classify(value: object): ObjectKind {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === Object.prototype || Array.isArray(value)) return 'ordinary';
  const kind = classifyPrototype(prototype);
  if (kind !== 'ordinary') return kind;
  const tag = tagOf(value);
  const isGlobalClass = tag !== 'Object' && typeof globals[tag] === 'function';
  // V8 writes no bytes for a WebAssembly.Module, and reports no error.
  const isPlatform = isGlobalClass || tag === 'WebAssembly.Module' || types.isKeyObject(value);
  return isPlatform ? 'platform' : 'ordinary';
}

function classifyPrototype(prototype: object | null): ObjectKind {
  if (prototype === null) return 'ordinary';
  let kind = kinds.get(prototype);
  if (kind === undefined) {
    kind = classifyPrototype(Object.getPrototypeOf(prototype) as object | null);
    if (kind === 'ordinary') kind = classifyOwn(prototype);
    kinds.set(prototype, kind);
  }
  return kind;
}

function classifyOwn(prototype: object): ObjectKind {
  const Class: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (typeof Class === 'function') {
    const { name } = Class;
    // Not by identity, so that the `readable-stream` package's copy of the class counts too.
    if (name === 'Stream' && 'pipe' in prototype && 'emit' in prototype) return 'stream';
    if (
      UNMARKED.some(([load, names]) => names.includes(name) && Reflect.get(load(), name) === Class)
    )
      return 'platform';
  }
  const symbols = Object.getOwnPropertySymbols(prototype);
  const isMarked = symbols.some(({ description = '' }) => MESSAGING_METHOD.test(description));
  return isMarked ? 'platform' : 'ordinary';
}
