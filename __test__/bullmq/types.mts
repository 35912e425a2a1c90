import { createPool, createRuntime, createWorker, type DefineMessages } from 'sturdy-workers';
import { connectQueue, type QueueClient, serveQueue } from 'sturdy-workers/bullmq';

type Messages = DefineMessages<{
  resize: { payload: { width: number }; result: Buffer; progress: number };
  ping: { payload: void; result: 'pong' };
  lines: { payload: string; item: string };
}>;

const where = { queue: 'images', connection: { host: '127.0.0.1', port: 6379 } };
const script = 'worker.js';

await using _server = await serveQueue(await createPool<Messages>({ script }), where);
await serveQueue(await createWorker<Messages>({ script }), { ...where, concurrency: 2 });
await serveQueue(await createPool({ script }), where);
// @ts-expect-error A runtime needs a key for each call.
await serveQueue(createRuntime({ script, argsForKey: () => [] }), where);
// @ts-expect-error The queue is missing.
await serveQueue(await createPool({ script }), { connection: {} });

await using client: QueueClient<Messages> = await connectQueue<Messages>(where);
const _image: Buffer = await client.send('resize', { width: 1 });
const _pong: 'pong' = await client.send('ping');
await client.send('resize', { width: 1 }, { onProgress: (done) => done.toFixed(), priority: 1 });
await client.send('ping', undefined, { meta: { requestId: 'a' } });
await client.close({ drain: true });
// @ts-expect-error There is no such type.
await client.send('rotate', {});
// @ts-expect-error The payload is wrong.
await client.send('resize', { width: '1' });
// @ts-expect-error The payload is missing.
await client.send('resize');
// @ts-expect-error The result is a Buffer.
const _text: string = await client.send('resize', { width: 1 });
// @ts-expect-error A streaming handler cannot be sent to.
await client.send('lines', 'file');
// @ts-expect-error Strategies belong to the serving pool.
await connectQueue<Messages>({ ...where, unexpectedShutdown: { strategy: 'retry' } });
// @ts-expect-error A URL goes in `{ url }`.
await connectQueue({ queue: 'images', connection: 'redis://127.0.0.1' });
