import { AsyncLocalStorage } from 'node:async_hooks';

import { createPool, startWorkerServer, type WorkerServerOptions, type Wrap } from 'sturdy-workers';

import { type Messages, script, typeOf } from './support.mjs';

const storage = new AsyncLocalStorage<unknown>();
const stored: Wrap = (_message, { meta }, next) => storage.run(meta, next);

await startWorkerServer({}, { wrap: stored });
export const serverOptions: WorkerServerOptions = {
  wrap: [
    stored,
    async ({ type, meta }, { attempt }, next) => {
      typeOf([type, attempt] as const).is<readonly [string, number]>();
      typeOf(meta).is<unknown>();
      return await next();
    },
  ],
};
// @ts-expect-error next takes nothing
await startWorkerServer({}, { wrap: (message, _context, next) => next(message) });
// @ts-expect-error it is an option of the worker
await createPool({ script, wrap: stored });

const pool = await createPool<Messages>({
  script,
  logger: console,
  middleware: (message) => void (message.meta ??= storage.getStore()),
});
await pool.send('log', 'a', { meta: { id: 1 } });
pool.stream('ticks', undefined, { meta: 1 });

const { totals, runMs } = pool.snapshot().byType.log;
typeOf(totals.retried + runMs.p99).is<number>();
// @ts-expect-error a crash belongs to no one type
void totals.crashes;
