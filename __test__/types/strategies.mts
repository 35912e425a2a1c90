import {
  createPool,
  createRuntime,
  createWorker,
  type DefineMessages,
  type UnexpectedShutdownConfig,
} from 'sturdy-workers';

import { type Messages, script } from './support.mjs';

declare function accept<M = Messages>(config: NoInfer<UnexpectedShutdownConfig<M>>): void;
const retry = { strategy: 'retry', attempts: 3 } as const;

accept({});
accept({ strategy: 'reject' });
accept({ strategy: 'retry' });
accept({ strategy: 'retry', attempts: 3, charge: { strategy: 'reject' } });
accept({ thumbnail: retry, lines: { strategy: 'retry' } });
// @ts-expect-error no such strategy
accept({ strategy: 'ignore' });
// @ts-expect-error attempts needs 'retry'
accept({ strategy: 'reject', attempts: 3 });
// @ts-expect-error attempts needs a strategy
accept({ attempts: 3 });
// @ts-expect-error attempts needs 'retry', in an override too
accept({ charge: { strategy: 'reject', attempts: 3 } });
// @ts-expect-error an override is an object
accept({ charge: 'retry' });
// @ts-expect-error an override names its strategy
accept({ charge: { attempts: 3 } });

const unexpectedShutdown = { strategy: 'reject', thumbnail: retry } as const;
createWorker<Messages>({ script, unexpectedShutdown });
// @ts-expect-error no such message type
createWorker<Messages>({ script, unexpectedShutdown: { strategy: 'reject', thumbnails: retry } });
// @ts-expect-error no such message type
createPool<Messages>({ script, unexpectedShutdown: { thumbnails: retry } });
// @ts-expect-error no such message type
createRuntime<Messages>({ script, argsForKey: () => [], unexpectedShutdown: { refund: retry } });

// Without a contract, every key may be a message type.
createWorker({ script, unexpectedShutdown: { ...retry, charge: { strategy: 'reject' } } });
// @ts-expect-error no such strategy
createWorker({ script, unexpectedShutdown: { strategy: 'ignore' } });
// @ts-expect-error no such strategy
createWorker({ script, unexpectedShutdown: { charge: { strategy: 'ignore' } } });

type Awkward = DefineMessages<{
  strategy: { payload: number; result: number };
  attempts: { payload: number; result: number };
  toString: { payload: number; result: string };
  constructor: { payload: number; result: string };
}>;

accept<Awkward>({});
accept<Awkward>({ strategy: 'retry', attempts: 3 });
accept<Awkward>({ toString: retry, constructor: { strategy: 'reject' } });
// @ts-expect-error a type named 'strategy' can have no override
accept<Awkward>({ strategy: retry });
// @ts-expect-error a type named 'attempts' can have no override
accept<Awkward>({ strategy: 'retry', attempts: retry });
// @ts-expect-error an override for 'toString' is checked like any other
accept<Awkward>({ toString: { strategy: 'ignore' } });
// @ts-expect-error 'toString' is no message type here
accept({ strategy: 'reject', toString: retry });

const awkward = await createWorker<Awkward>({ script, timeout: { toString: 5, strategy: 5 } });
const _text: string = await awkward.send('toString', 1);
const _number: number = await awkward.send('strategy', 1);
// @ts-expect-error a wrong payload
awkward.send('toString', 'one');
