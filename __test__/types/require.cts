// CommonJS sees the same declarations as ESM.

import workers = require('sturdy-workers');
import drivers = require('sturdy-workers/drivers/worker-threads');

import type { WorkerClient } from 'sturdy-workers' with { 'resolution-mode': 'import' };

type Messages = workers.DefineMessages<{ double: { payload: number; result: number } }>;

export async function main(): Promise<number> {
  const worker: WorkerClient<Messages> = await workers.createWorker<Messages>({
    script: 'worker.js',
    driver: drivers.WorkerThreadsDriver,
  });
  // @ts-expect-error a wrong payload
  await worker.send('double', 'two');
  return worker.send('double', 2);
}
