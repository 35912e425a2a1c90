import {
  createWorker,
  getWorkerData,
  type HandlerContext,
  type Handlers,
  type MessagesOf,
  type ShutdownCause,
  startWorkerServer,
} from 'sturdy-workers';

import { type Messages, script, typeOf } from './support.mjs';

const server = await startWorkerServer<Messages>({
  thumbnail: ({ file }) => Buffer.from(file),
  async charge(payload, context) {
    typeOf(payload).is<{ cents: number }>();
    typeOf(context.signal).is<AbortSignal>();
    typeOf(context.attempt).is<number>();
    return { receipt: 'r' };
  },
  ping: () => 'pong',
  log(_text) {},
  async *lines({ file }) {
    yield file;
  },
  *ticks() {
    yield 1;
  },
  migrate(rows, { progress, checkpoint, resumeFrom }) {
    typeOf(resumeFrom).is<{ row: number } | undefined>();
    progress(0.5);
    checkpoint({ row: 1 });
    // @ts-expect-error progress is a number
    progress('half');
    // @ts-expect-error not the contract's checkpoint
    checkpoint(1);
    return rows;
  },
});
typeOf(server.isRunning).is<boolean>();
typeOf(server.stop()).is<Promise<void>>();
server.emit({ any: 'value' });

declare function words(): AsyncGenerator<string>;
declare const all: Handlers<Messages>;
const { charge: _charge, ...withoutCharge } = all;
startWorkerServer<Messages>(all);
startWorkerServer(all);
// @ts-expect-error a handler is missing
startWorkerServer<Messages>(withoutCharge);
// @ts-expect-error a handler for no message type
startWorkerServer<Messages>({ ...all, refund() {} });
// @ts-expect-error a wrong result
startWorkerServer<Messages>({ ...all, thumbnail: () => 'png' });
// @ts-expect-error a wrong result, later
startWorkerServer<Messages>({ ...all, charge: async () => ({ receipt: 1 }) });
// @ts-expect-error no result
startWorkerServer<Messages>({ ...all, thumbnail() {} });
// @ts-expect-error a wrong payload
startWorkerServer<Messages>({ ...all, log(_count: number) {} });
// @ts-expect-error a wrong item
startWorkerServer<Messages>({ ...all, ticks: words });
// @ts-expect-error an array is not streamed
startWorkerServer<Messages>({ ...all, ticks: () => [1] });
// @ts-expect-error a handler is a function
startWorkerServer({ double: 2 });

startWorkerServer(all, { onShutdown: (cause) => typeOf(cause).is<ShutdownCause>() });
startWorkerServer<Messages>(all, {
  onShutdown: [async () => {}, (cause) => cause.type === 'signal' && cause.signal],
});
// @ts-expect-error a host's option
startWorkerServer(all, { maxInFlight: 1 });

startWorkerServer({
  double: (value: number) => value * 2,
  echo(value, { signal }) {
    typeOf(value).is<unknown>();
    typeOf(signal).is<AbortSignal>();
  },
});

typeOf(getWorkerData()).is<unknown>();
typeOf(getWorkerData<{ dir: string }>()).is<{ dir: string }>();

const inferred = {
  add: ({ a, b }: { a: number; b: number }) => a + b,
  name: async () => 'text',
  greet: (name?: string) => `Hello ${name}`,
  parse: (text: string) => JSON.parse(text),
  fail(): never {
    throw new Error('always');
  },
  async *count(to: number) {
    yield to;
  },
  *letters(text: string) {
    yield* text;
  },
  list: () => [1, 2],
  resume: (rows: number, _context: HandlerContext<number, { row: number }>) => rows,
};
type Inferred = MessagesOf<typeof inferred>;
startWorkerServer(inferred);
startWorkerServer<Inferred>(inferred);

const worker = await createWorker<Inferred>({ script });
typeOf(worker.send('add', { a: 1, b: 2 })).is<Promise<number>>();
typeOf(worker.send('name')).is<Promise<string>>();
typeOf(worker.send('greet')).is<Promise<string>>();
typeOf(worker.send('greet', 'you')).is<Promise<string>>();
typeOf(worker.send('parse', '1')).is<Promise<unknown>>();
typeOf(worker.send('fail')).is<Promise<never>>();
typeOf(worker.send('list')).is<Promise<number[]>>();
typeOf(worker.stream('count', 3)).is<AsyncIterableIterator<number>>();
typeOf(worker.stream('letters', 'abc')).is<AsyncIterableIterator<string>>();
worker.send('resume', 1, { onProgress: (done) => typeOf(done).is<number>() });
// @ts-expect-error no such handler
worker.send('subtract', { a: 1, b: 2 });
// @ts-expect-error a field is missing
worker.send('add', { a: 1 });
// @ts-expect-error this handler takes nothing
worker.send('name', 1);
// @ts-expect-error a generator is streamed
worker.send('count', 3);
