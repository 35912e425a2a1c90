import {
  createWorker,
  type DefineMessages,
  type MessageDefs,
  type PayloadOf,
  type WorkerClient,
} from 'sturdy-workers';

import { type Messages, script, typeOf } from './support.mjs';

const worker = await createWorker<Messages>({ script });

typeOf(worker.send('thumbnail', { file: 'a.jpg' })).is<Promise<Buffer>>();
typeOf(await worker.send('charge', { cents: 1 })).is<{ receipt: string }>();
typeOf(worker.send('log', 'text')).is<Promise<void>>();
typeOf(worker.send('ping')).is<Promise<'pong'>>();
typeOf(worker.send('ping', undefined, { timeout: 5 })).is<Promise<'pong'>>();

// @ts-expect-error no such message type
worker.send('thumbnails', { file: 'a.jpg' });
// @ts-expect-error the payload of another type
worker.send('thumbnail', { cents: 1 });
// @ts-expect-error a field of the wrong type
worker.send('charge', { cents: '1' });
// @ts-expect-error an unknown field
worker.send('charge', { cents: 1, currency: 'EUR' });
// @ts-expect-error the payload is required
worker.send('charge');
// @ts-expect-error this type has no payload
worker.send('ping', 1);
// @ts-expect-error the result is a Buffer
const _text: string = await worker.send('thumbnail', { file: 'a.jpg' });

worker.send('migrate', 1, {
  timeout: Infinity,
  tag: { job: 7 },
  signal: AbortSignal.timeout(1),
  priority: -1,
  onProgress: (done) => typeOf(done).is<number>(),
});
worker.send('log', 'text', { onProgress: (value) => typeOf(value).is<unknown>() });
// @ts-expect-error no such option
worker.send('log', 'text', { retries: 1 });
// @ts-expect-error only a pool has affinity
worker.send('log', 'text', { affinity: 'a' });

// A generic wrapper keeps each type with its payload.
function traced<Type extends 'thumbnail' | 'charge'>(
  type: Type,
  payload: PayloadOf<Messages, Type>,
) {
  return worker.send(type, payload);
}
typeOf(traced('thumbnail', { file: 'a.jpg' })).is<Promise<Buffer>>();

const start = <M extends MessageDefs>() => createWorker<M>({ script });
typeOf(await start<Messages>()).is<typeof worker>();

// Without a contract, any type goes and nothing is known of the result.
const loose = await createWorker({ script });
typeOf(loose.send('anything', 1)).is<Promise<unknown>>();
typeOf(loose.send('anything')).is<Promise<unknown>>();

// The contract may be an interface, or come from the variable's type.
interface Declared {
  double: { payload: number; result: number };
  greet: { payload?: { name: string }; result: string };
}
const declared: WorkerClient<Declared> = await createWorker({ script });
typeOf(declared.send('double', 2)).is<Promise<number>>();
typeOf(declared.send('greet')).is<Promise<string>>();
typeOf(declared.send('greet', { name: 'a' })).is<Promise<string>>();

type NoPayload = DefineMessages<{ version: { result: string } }>;
typeOf((await createWorker<NoPayload>({ script })).send('version')).is<Promise<string>>();

// @ts-expect-error a worker of another contract
const _other: WorkerClient<Declared> = worker;
// @ts-expect-error a definition is an object
type _NotADefinition = DefineMessages<{ double: number }>;
// @ts-expect-error a misspelt key
type _Misspelt = DefineMessages<{ double: { payload: number; reslut: number } }>;
