// Leases, retiring and the options of stateful workers.

import {
  closeOnSignals,
  createPool,
  createRuntime,
  createWorker,
  getContext,
  type WorkerLease,
} from 'sturdy-workers';

import { type Messages, script, typeOf } from './support.mjs';

const pool = await createPool<Messages>({ script, overlap: false });
await using lease = await pool.acquire({ priority: 1, affinity: 'a' });
typeOf(lease).is<WorkerLease<Messages>>();
typeOf(lease.send('ping')).is<Promise<'pong'>>();
typeOf(lease.proxy().ping()).is<Promise<'pong'>>();
typeOf(lease.stream('lines', { file: 'a' })).is<AsyncIterableIterator<string>>();
typeOf(lease.pid).is<number | undefined>();
// @ts-expect-error a wrong payload
lease.send('charge', { file: 'a' });
// @ts-expect-error a lease has its worker already
lease.send('ping', undefined, { affinity: 'a' });

const worker = await createWorker<Messages>({ script });
// @ts-expect-error only a pool routes by affinity
worker.acquire({ affinity: 'a' });
worker.on('exit', ({ cause }) => {
  typeOf(cause).is<'crash' | 'close' | 'reload' | 'recycle' | 'retire' | 'idle' | 'stuck'>();
});
typeOf(worker.snapshot().totals.replaced).is<number>();

const runtime = createRuntime<Messages>({ script, argsForKey: (key) => [key] });
typeOf(runtime.acquire('key')).is<Promise<WorkerLease<Messages>>>();
// @ts-expect-error the key comes first
runtime.acquire();

typeOf(getContext().retire()).is<void>();
closeOnSignals({ beforeClose: [(cause) => console.log(cause.type), async () => {}] });
