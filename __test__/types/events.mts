// Typed events and errors.

import { once } from 'node:events';

import {
  type CrashRecord,
  createPool,
  createRuntime,
  createWorker,
  type Diagnosis,
  WorkerCrashedError,
  WorkerError,
  type WorkerErrorCode,
  WorkerStartError,
  WorkerTimeoutError,
} from 'sturdy-workers';

import { type Messages, script, typeOf } from './support.mjs';

const worker = await createWorker<Messages>({ script });
worker
  .on('ready', ({ pid }) => typeOf(pid).is<number | undefined>())
  .once('exit', ({ code }) => typeOf(code).is<number | null>())
  .on('failed', (record) => typeOf(record).is<CrashRecord>())
  .on('message', (value) => typeOf(value).is<unknown>())
  .on('drain', (...args) => typeOf(args).is<[]>())
  .on('crash', ({ messages: [{ tag, outcome }] }) => {
    typeOf(tag).is<unknown>();
    typeOf(outcome).is<'retried' | 'rejected'>();
  })
  .send('ping');
await once(worker, 'drain');
// @ts-expect-error there is no 'error' event
worker.on('error', () => {});
// @ts-expect-error a wrong listener
worker.on('crash', (_code: number) => {});

const pool = await createPool({ script });
pool.on('crash', ({ workerIndex }) => typeOf(workerIndex).is<number | undefined>());
// @ts-expect-error no such event
pool.on('crashed', () => {});

const runtime = createRuntime({ script, argsForKey: (key) => [key] });
runtime.on('crash', (key, record) => {
  typeOf(key).is<string>();
  typeOf(record).is<CrashRecord>();
});
// @ts-expect-error the key comes first
runtime.on('crash', (_record: CrashRecord) => {});

declare const error: unknown;
if (error instanceof WorkerError) typeOf(error.code).is<WorkerErrorCode>();
if (error instanceof WorkerStartError) typeOf(error.stderrTail).is<string>();
if (error instanceof WorkerTimeoutError) typeOf(error.code).is<'ERR_WORKER_TIMEOUT'>();
if (error instanceof WorkerCrashedError) {
  typeOf(error.code).is<'ERR_WORKER_CRASHED' | 'ERR_WORKER_CRASH_LOOP'>();
  typeOf(error.diagnosis).is<Diagnosis>();
  typeOf(error.cause).is<unknown>();
  if (error.reason.type === 'exit') typeOf(error.reason.signal).is<NodeJS.Signals | null>();
  if (error.reason.type === 'error') typeOf(error.reason.error).is<Error>();
  // @ts-expect-error only an exit has a code
  typeOf(error.reason.code);
}
