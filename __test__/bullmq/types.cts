import workers = require('sturdy-workers');
import adapter = require('sturdy-workers/bullmq');

type Messages = workers.DefineMessages<{ double: { payload: number; result: number } }>;

export async function required(options: adapter.QueueOptions): Promise<number> {
  await adapter.serveQueue(await workers.createPool<Messages>({ script: 'worker.js' }), options);
  const client = await adapter.connectQueue<Messages>(options);
  // @ts-expect-error The payload is wrong.
  await client.send('double', '2');
  return client.send('double', 2);
}
