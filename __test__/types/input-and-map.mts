import { createReadStream } from 'node:fs';

import {
  createPool,
  createRuntime,
  createWorker,
  type DefineMessages,
  type ExportsOf,
  type HandlerContext,
  type MessagesOf,
  startWorkerServer,
} from 'sturdy-workers';

import { type Messages, script, typeOf } from './support.mjs';

type Piping = DefineMessages<{
  count: { input: string; result: number };
  shout: { input: string; item: string };
}>;

await startWorkerServer<Piping>({
  count: (_, { input }) => (typeOf(input).is<AsyncIterableIterator<string>>(), 0),
  shout: (_, { input }) => input,
});

declare const lines: AsyncIterable<string>;
declare const numbers: AsyncIterable<number>;
const piping = await createPool<Piping>({ script });
for (const input of [['a'], lines, () => lines, async () => ['a'], createReadStream('a', 'utf8')]) {
  typeOf(await piping.send('count', undefined, { input })).is<number>();
  typeOf(piping.stream('shout', undefined, { input })).is<AsyncIterableIterator<string>>();
}
// @ts-expect-error wrong chunks
await piping.send('count', undefined, { input: numbers });
// @ts-expect-error wrong chunks from a function
piping.stream('shout', undefined, { input: () => [1] });
// @ts-expect-error text is one chunk, and no source
await piping.send('count', undefined, { input: 'text' });
// @ts-expect-error so are bytes
piping.proxy({ input: Buffer.from('a') });

const handlers = { add: (_: void, _context: HandlerContext<unknown, unknown, number>) => 0 };
const inferred = await createWorker<MessagesOf<typeof handlers>>({ script });
await inferred.send('add', undefined, { input: numbers });
// @ts-expect-error wrong chunks
await inferred.send('add', undefined, { input: lines });

const worker = await createWorker<Messages>({ script });
const pool = await createPool<Messages>({ script });
const runtime = createRuntime<Messages>({ script, argsForKey: () => [] });
typeOf(worker.map('thumbnail', [{ file: 'a' }])).is<AsyncIterableIterator<Buffer>>();
typeOf(runtime.map('key', 'migrate', new Set([1]))).is<AsyncIterableIterator<number>>();
pool.map('migrate', numbers, {
  ordered: false,
  concurrency: 8,
  affinity: 1,
  onProgress: (value) => typeOf(value).is<number>(),
});
for await (const outcome of pool.map('thumbnail', [{ file: 'a' }], { settled: true })) {
  typeOf(outcome.item).is<{ file: string }>();
  if (outcome.status === 'fulfilled') typeOf(outcome.value).is<Buffer>();
  // @ts-expect-error a failed call has no value
  else void outcome.value;
}
for await (const { status } of runtime.map('key', 'migrate', [1], { settled: true }))
  typeOf(status).is<'fulfilled' | 'rejected'>();
typeOf(worker.map('migrate', [1], { settled: false })).is<AsyncIterableIterator<number>>();
for await (const either of worker.map('migrate', [1], { settled: Math.random() < 0.5 })) {
  if (typeof either !== 'number') typeOf(either.item).is<number>();
}
// @ts-expect-error wrong items
pool.map('migrate', lines);
// @ts-expect-error text is no list of items
pool.map('log', 'text');
// @ts-expect-error a stream cannot be mapped
pool.map('lines', [{ file: 'a' }]);
// @ts-expect-error only a pool routes
worker.map('migrate', [1], { affinity: 1 });
// @ts-expect-error it is an option of map only
await pool.send('migrate', 1, { ordered: false });

const images = await createPool<ExportsOf<typeof import('./images.mjs')>>({ module: script });
typeOf(images.map('resize', [['a', 200]])).is<AsyncIterableIterator<Buffer>>();
images.map(
  'resize',
  ['a', 'b'].map((file) => [file, 200] as const),
);
images.map(
  'resize',
  ['a', 'b'].map((file) => [file, 200]),
);
// @ts-expect-error each item is a list of arguments
images.map('default', ['a']);
