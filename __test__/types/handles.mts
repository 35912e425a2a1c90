// Streams, pools, the keyed runtime and `await using`.

import type { Readable } from 'node:stream';

import { createPool, createRuntime, createWorker, type WorkerState } from 'sturdy-workers';

import { type Messages, script, typeOf } from './support.mjs';

await using worker = await createWorker<Messages>({ script });
typeOf(worker.pid).is<number | undefined>();
typeOf(worker.state).is<WorkerState>();
typeOf(worker.stderr).is<Readable | null>();
typeOf(worker.unref()).is<typeof worker>();
typeOf(worker.close({ drain: true })).is<Promise<void>>();
typeOf(worker.snapshot().lastCrash?.action).is<'restart' | 'fail' | undefined>();
// @ts-expect-error a getter
worker.state = 'ready';
// @ts-expect-error only a pool broadcasts
worker.broadcast('ping');

for await (const line of worker.stream('lines', { file: 'a' })) typeOf(line).is<string>();
for await (const tick of worker.stream('ticks')) typeOf(tick).is<number>();
// @ts-expect-error a stream is not sent
worker.send('lines', { file: 'a' });
// @ts-expect-error a call is not streamed
worker.stream('thumbnail', { file: 'a' });
// @ts-expect-error a wrong payload
worker.stream('lines', 'a');
// @ts-expect-error the payload is required
worker.stream('lines');
for await (const item of (await createWorker({ script })).stream('anything', 1))
  typeOf(item).is<unknown>();

await using pool = await createPool<Messages>({ script, size: { min: 0, max: 4 }, failFast: true });
createPool({ script, size: 2, idleTimeoutMs: 1 });
typeOf(pool.send('thumbnail', { file: 'a' }, { affinity: 'a' })).is<Promise<Buffer>>();
typeOf(pool.send('ping')).is<Promise<'pong'>>();
typeOf(pool.broadcast('migrate', 1)).is<Promise<number[]>>();
typeOf(pool.broadcast('ping')).is<Promise<'pong'[]>>();
typeOf(pool.stream('lines', { file: 'a' }, { affinity: 1 })).is<AsyncIterableIterator<string>>();
typeOf(pool.restart(0)).is<Promise<void>>();
// @ts-expect-error a wrong payload
pool.send('charge', { file: 'a' });
// @ts-expect-error a wrong payload
pool.broadcast('migrate', 'all');
// @ts-expect-error a broadcast goes to every worker
pool.broadcast('migrate', 1, { affinity: 'a' });
// @ts-expect-error a stream is not broadcast
pool.broadcast('lines', { file: 'a' });
// @ts-expect-error a size is a number or a range
createPool({ script, size: 'auto' });

await using runtime = createRuntime<Messages>({
  script,
  argsForKey: (key) => (typeOf(key).is<string>(), [key]),
  maxWorkers: 8,
  idleTimeoutMs: 1,
});
typeOf(runtime.send('tenant', 'thumbnail', { file: 'a' })).is<Promise<Buffer>>();
typeOf(runtime.send('tenant', 'ping')).is<Promise<'pong'>>();
typeOf(runtime.stream('tenant', 'ticks')).is<AsyncIterableIterator<number>>();
typeOf(runtime.pid('tenant')).is<number | null>();
typeOf(runtime.keys()).is<string[]>();
typeOf(runtime.snapshot().workers[0].key).is<string>();
// @ts-expect-error the key comes first
runtime.send('thumbnail', { file: 'a' });
// @ts-expect-error a key is text
runtime.send(7, 'ping');
// @ts-expect-error a wrong payload
runtime.send('tenant', 'charge', { file: 'a' });
createRuntime({ script });
createRuntime({ script, env: ({ key }) => (typeOf(key).is<string>(), { TENANT: key }) });
createPool({ script, env: ({ workerIndex }) => ({ PORT: `${8000 + workerIndex}` }) });
createPool({ module: script, env: (about) => (typeOf(about.workerIndex).is<number>(), {}) });
createWorker({ script, env: () => ({ HOME: undefined }) });
// @ts-expect-error the variables are needed at once
createWorker({ script, env: async () => ({}) });
// @ts-expect-error a pool has no keys
createPool({ script, env: ({ key }) => ({ TENANT: key.trim() }) });

// @ts-expect-error closing takes time, so it needs `await using`
using _sync = await createWorker({ script });

createPool({ script, nice: 10, includeSubprocesses: true });
// @ts-expect-error a priority is a number
createPool({ script, nice: true });
