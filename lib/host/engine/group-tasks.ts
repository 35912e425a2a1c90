// A group's tasks: the starts, reloads and requests for stacks that the core has yet to finish.

import { rejectWithCallers } from '../../shared/calls/callers';
import type { KeepAlive } from './keep-alive';

interface Task {
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

export class GroupTasks {
  readonly #keepAlive: KeepAlive;
  readonly #tasks = new Map<number, Task>();
  #lastId = 0;

  constructor(keepAlive: KeepAlive) {
    this.#keepAlive = keepAlive;
  }

  /** `begin` gives the task to the core. If it returns false, there is no task to wait for. */
  run<T = void>(begin: (id: number) => boolean): Promise<T> | undefined {
    // The core takes a 32-bit number, so the count wraps around.
    const id = (this.#lastId + 1) | 0;
    this.#lastId = id;
    return begin(id) ? this.#outcomeOf(id) : undefined;
  }

  /** For a task that the launcher has begun. */
  adopt(id: number): Promise<void> {
    this.#lastId = id;
    return this.#outcomeOf(id);
  }

  /** Removes a task, which the caller then settles. */
  take(id: number): Task | undefined {
    const task = this.#tasks.get(id);
    if (!task) return undefined;
    this.#tasks.delete(id);
    this.#keepAlive.countTasks(-1);
    return task;
  }

  rejectAll(error: unknown): void {
    for (const id of this.#tasks.keys()) this.take(id)?.reject(error);
  }

  #outcomeOf<T>(id: number): Promise<T> {
    this.#keepAlive.countTasks(1);
    return new Promise((resolve, reject) => {
      this.#tasks.set(id, {
        resolve,
        reject: (error) => rejectWithCallers(resolve, reject, error),
      });
    });
  }
}
