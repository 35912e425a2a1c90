import {
  createPool,
  createRuntime,
  createWorker,
  type ExportsOf,
  getContext,
  isWorker,
} from 'sturdy-workers';

import { type Messages, script, typeOf } from './support.mjs';

type Images = ExportsOf<typeof import('./images.mjs')>;
const module = new URL('./images.mjs', import.meta.url);

const worker = await createWorker<Images>({ module });
const pool = await createPool<Images>({
  module,
  size: 2,
  unexpectedShutdown: { resize: { strategy: 'retry' } },
});
const runtime = createRuntime<Images>({ module: 'images', argsForKey: (key) => [key] });

for (const images of [
  worker.proxy(),
  pool.proxy({ affinity: 1 }),
  runtime.proxy('key', { timeout: 1 }),
]) {
  typeOf(images.resize).is<(file: string, width: number, height?: number) => Promise<Buffer>>();
  typeOf(images.version()).is<Promise<string>>();
  typeOf(images.sum(1, 2, 3)).is<Promise<number>>();
  typeOf(images.parse('1')).is<Promise<unknown>>();
  typeOf(images.names()).is<Promise<string[]>>();
  typeOf(images.default('a')).is<Promise<{ file: string }>>();
  typeOf(images.rows('a')).is<AsyncIterableIterator<Uint8Array>>();
  typeOf(images.sizes()).is<AsyncIterableIterator<number>>();
  typeOf(images.open('a')).is<AsyncIterableIterator<Buffer>>();
  // @ts-expect-error a wrong argument
  void images.resize('a', '200');
  // @ts-expect-error a missing argument
  void images.resize('a');
  // @ts-expect-error a constant is not served
  void images.QUALITY;
  // @ts-expect-error nor are the options
  void images.serverOptions;
  // @ts-expect-error a class cannot be called
  void images.Image;
  // @ts-expect-error a proxy has no function of this name
  void images.toJSON;
}

// The payload is the list of arguments.
typeOf(await pool.send('resize', ['a', 200])).is<Buffer>();
typeOf(await pool.send('version')).is<string>();
typeOf(await runtime.send('key', 'toJSON')).is<string>();
typeOf(worker.stream('rows', ['a'])).is<AsyncIterableIterator<Uint8Array>>();
// @ts-expect-error not a list
await pool.send('default', 'a');
// @ts-expect-error it needs arguments
await pool.send('resize');
// @ts-expect-error a generator is streamed
await pool.send('rows', ['a']);
// @ts-expect-error only a pool routes
worker.proxy({ affinity: 1 });
// @ts-expect-error a runtime needs the key
runtime.proxy();
// @ts-expect-error no such export
await createPool<Images>({ module, unexpectedShutdown: { crop: { strategy: 'retry' } } });

// `module.exports` may be a function itself.
const callable = await createWorker<ExportsOf<{ (text: string): number; reset(): void }>>({
  module,
});
typeOf(callable.proxy().default('a')).is<Promise<number>>();
typeOf(callable.proxy().reset()).is<Promise<void>>();

// A script's functions take the one payload.
for (const api of [
  (await createWorker<Messages>({ script })).proxy(),
  (await createPool<Messages>({ script })).proxy(),
  createRuntime<Messages>({ script, argsForKey: () => [] }).proxy('key'),
]) {
  typeOf(api.charge({ cents: 1 })).is<Promise<{ receipt: string }>>();
  typeOf(api.ping()).is<Promise<'pong'>>();
  typeOf(api.lines({ file: 'a' })).is<AsyncIterableIterator<string>>();
  // @ts-expect-error a missing payload
  void api.charge();
  // @ts-expect-error a second argument
  void api.log('a', { timeout: 1 });
}

// Without a contract, any function may be awaited or iterated.
const untyped = (await createWorker({ module })).proxy();
typeOf(await untyped.anything(1, 2)).is<unknown>();
for await (const item of untyped.anything()) typeOf(item).is<unknown>();

// @ts-expect-error both
await createWorker({ script, module });
// @ts-expect-error both
await createPool({ script, module });
// @ts-expect-error both
createRuntime({ script, module, argsForKey: () => [] });
// @ts-expect-error neither
await createWorker({});
// @ts-expect-error an option of pools
await createWorker({ module, size: 2 });

typeOf(isWorker).is<boolean>();
typeOf(getContext().meta).is<unknown>();
typeOf(getContext().workerIndex).is<number | undefined>();
const context = getContext<number, { row: number }, Buffer>();
typeOf(context.resumeFrom).is<{ row: number } | undefined>();
typeOf(context.input).is<AsyncIterableIterator<Buffer>>();
// @ts-expect-error a wrong progress value
context.progress('half');

// The methods of a default export are served, once its promise has resolved.
type Mixed = ExportsOf<{
  default: Promise<{ size: number; count(): number; name(): number }>;
  name(): string;
}>;
const mixed = (await createWorker<Mixed>({ module })).proxy();
typeOf(mixed.count()).is<Promise<number>>();
typeOf(mixed.name()).is<Promise<string>>();
// @ts-expect-error a field is not served
void mixed.size;

const promised = await createWorker<ExportsOf<Promise<(n: number) => string>>>({ module });
typeOf(promised.proxy().default(1)).is<Promise<string>>();
