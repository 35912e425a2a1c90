import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { createECDH, createHash, createSecretKey } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { BlockList, Server, Socket, SocketAddress } from 'node:net';
import { createHistogram } from 'node:perf_hooks';
import { PassThrough, Readable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { test } from 'node:test';
import { MIMEType } from 'node:util';
import { Script } from 'node:vm';

import fc from 'fast-check';

import { failureOf, onEnd, runIn, startWorker } from './support/index.mjs';
import { detach, places, refused, runs } from './support/values.mjs';

const STREAM_ADVICE =
  ". To stream to a worker, use the option 'input'; to stream from one, use stream()";

function outOfBounds(make) {
  const buffer = new ArrayBuffer(8, { maxByteLength: 8 });
  const view = make(buffer);
  buffer.resize(2);
  return view;
}

/** Values that cannot be sent, each with what a refusal says of it. */
function unsendables(t) {
  const file = createReadStream(new URL(import.meta.url));
  const { port1 } = new MessageChannel();
  onEnd(t, () => (file.destroy(), port1.close()));
  const revocable = Proxy.revocable([], {});
  revocable.revoke();
  const instances = {
    AbortSignal: new AbortController().signal,
    AsyncLocalStorage: new AsyncLocalStorage(),
    Blob: new Blob(['a']),
    BlockList: new BlockList(),
    Denied: new (class Denied extends BlockList {})(),
    ECDH: createECDH('prime256v1'),
    Generator: (function* () {})(),
    Headers: new Headers({ a: 'b' }),
    'Intl.Collator': new Intl.Collator(),
    MIMEType: new MIMEType('text/plain'),
    MessagePort: port1,
    Promise: Promise.resolve(),
    ReadableStream: new ReadableStream(),
    RecordableHistogram: createHistogram(),
    Script: new Script('1'),
    SecretKeyObject: createSecretKey('a'),
    Server: new Server(),
    SocketAddress: new SocketAddress(),
    StringDecoder: new StringDecoder(),
    TextDecoder: new TextDecoder(),
    TextEncoderStream: new TextEncoderStream(),
    URL: new URL('file:///a'),
    URLSearchParams: new URLSearchParams('a=1'),
    WeakMap: new WeakMap(),
    WeakRef: new WeakRef(t),
    'WebAssembly.Module': new WebAssembly.Module(Buffer.from('\0asm\x01\0\0\0')),
    WritableStream: new WritableStream(),
  };
  const streams = [file, new Socket(), new PassThrough(), new Readable(), createHash('sha256')];
  const shrunk = 'is a view that is out of the bounds of its ArrayBuffer';
  return [
    [() => {}, 'is a function'],
    [Symbol('s'), 'is a symbol: Symbol(s) could not be cloned'],
    [Object(Symbol('s')), 'is a boxed symbol'],
    [new Proxy({}, {}), 'is a proxy'],
    [revocable.proxy, 'is a proxy'],
    [process.env, 'is process.env itself: send { ...process.env }'],
    [new SharedArrayBuffer(1), 'is a SharedArrayBuffer'],
    [new Int32Array(new SharedArrayBuffer(4)), 'is a view of a SharedArrayBuffer'],
    [detach(new ArrayBuffer(8)), 'is a detached ArrayBuffer'],
    ...[Buffer.alloc(8), new Float32Array(2), new DataView(new ArrayBuffer(8))].map((view) => [
      detach(view),
      'is a view of a detached ArrayBuffer',
    ]),
    [outOfBounds((buffer) => new Uint8Array(buffer, 4)), shrunk],
    [outOfBounds((buffer) => new DataView(buffer, 0, 4)), shrunk],
    [outOfBounds((buffer) => Buffer.from(buffer, 0, 4)), shrunk],
    ...streams.map((stream) => [
      stream,
      `is a stream (${stream.constructor.name})${STREAM_ADVICE}`,
    ]),
    ...Object.entries(instances).map(([name, value]) => [
      value,
      `is an instance of ${name}${Symbol.asyncIterator in value ? STREAM_ADVICE : ''}`,
    ]),
  ];
}

test('a refusal says what cannot be sent, and the path to it', async (t) => {
  const worker = await startWorker(t);
  const cases = unsendables(t);
  const isRefused = (index, { path, wrap }) => {
    const [value, flaw] = cases[index];
    const message = `The payload of 'echo' cannot be sent: payload${path} ${flaw}`;
    return assert.rejects(worker.send('echo', wrap(value)), refused(message));
  };
  for (const index of cases.keys()) await isRefused(index, { path: '', wrap: (value) => value });
  await fc.assert(fc.asyncProperty(fc.nat(cases.length - 1), places, isRefused), runs);
});

test('the search for the path survives cycles, getters and great depth', async (t) => {
  const worker = await startWorker(t);
  const cycle = { list: [] };
  cycle.list.push(cycle, Symbol.iterator);
  await assert.rejects(worker.send('echo', cycle), refused(/: payload\.list\[1\] is a symbol/));

  const cause = new Error('not loaded');
  const user = {
    get name() {
      throw cause;
    },
  };
  await assert.rejects(worker.send('echo', { user }), {
    ...refused(/: payload\.user\.name has a getter that threw: not loaded$/),
    cause,
  });

  const endless = () => ({
    get next() {
      return endless();
    },
  });
  await assert.rejects(
    worker.send('echo', [new WeakSet(), endless()]),
    refused(/: payload\[0\] is an instance of WeakSet$/),
  );
  const fresh = {
    get reason() {
      return new DOMException('late', 'AbortError');
    },
  };
  assert.equal((await worker.send('echo', fresh)).reason.name, 'AbortError');
  // An array with a hole is written by V8, which leaves no way to match the exception.
  await assert.rejects(
    worker.send('echo', Object.assign([], { 1: fresh })),
    refused(/returns a new DOMException/),
  );

  const deep = Array.from({ length: 500 }).reduce((inner) => ({ inner }), { last() {} });
  const { message } = await failureOf(worker.send('echo', deep));
  assert.match(message, /: payload\.inner.{300,400}inner\.last is a function$/);
});

test('every kind of value is named in its own refusal', async (t) => {
  const worker = await startWorker(t);
  const named = (root) =>
    refused(new RegExp(`cannot be sent: ${root}\\.user\\.save is a function$`));
  const bad = '({ user: { save() {} } })';
  const listening = { onProgress() {} };
  await assert.rejects(runIn(worker, `() => ${bad}`), named('result'));
  await assert.rejects(runIn(worker, `() => { throw ${bad} }`), named('error'));
  await assert.rejects(
    runIn(worker, `() => context.progress(${bad})`, listening),
    named('progress'),
  );
  await assert.rejects(runIn(worker, `() => context.checkpoint(${bad})`), named('checkpoint'));
  await assert.rejects(runIn(worker, `() => server.emit(${bad})`), named('value'));
  await assert.rejects(
    worker.stream('run', `async function* () { yield ${bad} }`).next(),
    named('item'),
  );
  await assert.rejects(
    startWorker(t, { workerData: { user: { save() {} } } }),
    named('workerData'),
  );
});
