// A handler's second argument.

import { CallFlag, FrameKind } from '../shared/bridge/protocol';
import type { HandlerContext } from '../shared/types/messages';
import type { RunningCall } from './running-call';

const FIELDS = [
  'attempt',
  'signal',
  'resumeFrom',
  'progress',
  'checkpoint',
  'meta',
  'input',
  'workerIndex',
  'retire',
] as const;

/** Everything is a getter, so what is not used is never made. */
class Context implements HandlerContext {
  readonly #call: RunningCall;
  #hasOwnFields = false;

  constructor(call: RunningCall) {
    this.#call = call;
  }

  static withOwnFields(context: Context): Context {
    if (context.#hasOwnFields) return context;
    context.#hasOwnFields = true;
    for (const field of FIELDS) {
      const value = context[field];
      Object.defineProperty(context, field, { value, enumerable: true, configurable: true });
    }
    return context;
  }

  get attempt(): number {
    return this.#call.attempt;
  }

  get signal(): AbortSignal {
    return this.#call.signal;
  }

  get resumeFrom(): unknown {
    return this.#call.resumeFrom;
  }

  get meta(): unknown {
    return this.#call.meta;
  }

  get input(): AsyncIterableIterator<unknown> {
    return this.#call.input as AsyncIterableIterator<unknown>;
  }

  get workerIndex(): number | undefined {
    return this.#call.workerIndex;
  }

  get progress(): (value: unknown) => void {
    const call = this.#call;
    return (value) => {
      if (call.flags & CallFlag.WantsProgress) call.report(FrameKind.Progress, value, 'progress');
    };
  }

  get retire(): () => void {
    return () => this.#call.retireWorker();
  }

  get checkpoint(): (state: unknown) => void {
    return (state) => this.#call.report(FrameKind.Checkpoint, state, 'checkpoint');
  }
}

/** A spread copies own properties only. They are costly, so they appear when something looks for them. */
const ownOnDemand: ProxyHandler<Context> = {
  get: (context, key) => context[key as keyof Context],
  ownKeys: (context) => Reflect.ownKeys(Context.withOwnFields(context)),
  getOwnPropertyDescriptor: (context, key) =>
    Reflect.getOwnPropertyDescriptor(Context.withOwnFields(context), key),
  preventExtensions: (context) => Reflect.preventExtensions(Context.withOwnFields(context)),
};

export function createContext(call: RunningCall): HandlerContext {
  return new Proxy(new Context(call), ownOnDemand);
}
