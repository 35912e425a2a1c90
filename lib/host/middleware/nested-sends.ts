// Tells a `send` that middleware made it. Such a call must not wait for the call that it serves.

import type { AsyncLocalStorage } from 'node:async_hooks';

import { loadAsyncHooks } from '../../shared/util/builtins';

/** It is on only while some middleware runs, since it slows every promise of the program. */
let storage: AsyncLocalStorage<number> | undefined;
let lastId = 0;
let running = 0;

/** The core takes a call that names a parent even if its queue is full. */
export const newParentId = (): number => (lastId = (lastId + 1) >>> 0);

/** One message's way through the host's middleware. */
export class MiddlewareRun {
  readonly #id = newParentId();
  #ended = false;

  constructor() {
    running++;
  }

  /** The run that the current code stems from. Others may await its work after its own call has ended. */
  static currentId(): number | undefined {
    return storage?.getStore();
  }

  enter<T>(steps: () => T): T {
    return (storage ??= new (loadAsyncHooks().AsyncLocalStorage)()).run(this.#id, steps);
  }

  /** Returns false if it had ended before. */
  end(): boolean {
    if (this.#ended) return false;
    this.#ended = true;
    if (--running === 0) storage?.disable();
    return true;
  }
}
