// Starts and ends threads when the core says so, and tells it how they ended.

import type { ResourceLimits, Worker } from 'node:worker_threads';

import { loadThreads } from '../builtins';
import type { NativeHost } from '../native';
import { CHANNEL_VARIABLE } from '../protocol';
import { messageOf } from '../validate';
import type { Launch } from './launch';

export class Threads {
  readonly #native: NativeHost;
  readonly #launch: Launch;
  readonly #resourceLimits: ResourceLimits | undefined;
  readonly #running = new Map<number, Worker>();

  constructor(native: NativeHost, launch: Launch, resourceLimits: ResourceLimits | undefined) {
    this.#native = native;
    this.#launch = launch;
    this.#resourceLimits = resourceLimits;
  }

  start(generation: number, address: string, keyArgs: string[]): void {
    const { script, args, env, execArgv } = this.#launch;
    let thread: Worker;
    try {
      thread = new (loadThreads().Worker)(script, {
        argv: [...args, ...keyArgs],
        env: { ...env, [CHANNEL_VARIABLE]: address },
        execArgv,
        resourceLimits: this.#resourceLimits,
      });
    } catch (error) {
      return this.#native.threadEnded(generation, 1, false, messageOf(error));
    }
    let failure: NodeJS.ErrnoException | undefined;
    thread.on('error', (error) => (failure = error as NodeJS.ErrnoException));
    thread.on('exit', (code) => {
      this.#running.delete(generation);
      const neverRan = failure?.code === 'ERR_WORKER_INIT_FAILED' ? failure.message : undefined;
      this.#native.threadEnded(
        generation,
        code,
        failure?.code === 'ERR_WORKER_OUT_OF_MEMORY',
        neverRan,
      );
    });
    thread.unref();
    this.#running.set(generation, thread);
    this.#native.threadStarted(generation);
  }

  kill(generation: number): void {
    void this.#running.get(generation)?.terminate();
  }

  killAll(): void {
    for (const generation of this.#running.keys()) this.kill(generation);
  }
}
