// Starts and ends threads when the core says so, and tells it how they ended.

import type { ResourceLimits, Worker } from 'node:worker_threads';

import type { NativeEngine } from '../../shared/bridge/addon';
import { CHANNEL_VARIABLE } from '../../shared/bridge/protocol';
import { loadThreads } from '../../shared/util/builtins';
import { currentDirectory } from '../../shared/util/first-directory';
import { messageOf } from '../../shared/util/quote';
import { parseFlags, wordsOf } from './flags';
import { hostExecArgv, hostNodeOptions } from './host-flags';
import { affectsRights } from './permissions';
import type { Launch } from './plan';
import { relocatePreloads } from './preloads';

export class Threads {
  readonly #native: NativeEngine;
  readonly #resourceLimits: ResourceLimits | undefined;
  readonly #running = new Map<number, Worker>();
  /** What the latest thread to end threw. Before it has its channel, it cannot say so itself. */
  lastError: unknown;

  constructor(native: NativeEngine, resourceLimits: ResourceLimits | undefined) {
    this.#native = native;
    this.#resourceLimits = resourceLimits;
  }

  start(generation: number, address: string, launch: Launch, keyArgs: string[]): void {
    let thread: Worker;
    try {
      thread = this.#create(address, launch, keyArgs);
    } catch (error) {
      return this.#native.threadEnded(generation, {
        code: 1,
        outOfMemory: false,
        startError: messageOf(error),
      });
    }
    let failure: NodeJS.ErrnoException | undefined;
    thread.on('error', (error) => (failure = error as NodeJS.ErrnoException));
    thread.on('exit', (code) => {
      this.#running.delete(generation);
      this.lastError = failure;
      this.#native.threadEnded(generation, {
        code,
        outOfMemory: failure?.code === 'ERR_WORKER_OUT_OF_MEMORY',
        startError: failure?.code === 'ERR_WORKER_INIT_FAILED' ? failure.message : undefined,
      });
    });
    thread.unref();
    this.#running.set(generation, thread);
    this.#native.threadStarted(generation);
  }

  kill(generation: number): void {
    void this.#running.get(generation)?.terminate();
    this.#native.threadTerminating(generation);
  }

  killAll(): void {
    for (const generation of this.#running.keys()) this.kill(generation);
  }

  #create(address: string, launch: Launch, keyArgs: string[]): Worker {
    const { entry, args, env, cwd, execArgv } = launch;
    const now = currentDirectory() ?? cwd;
    let flags = now === cwd ? execArgv : relocatePreloads(execArgv, [cwd], now);
    for (;;) {
      try {
        return new (loadThreads().Worker)(entry, {
          argv: [...args, ...keyArgs],
          env: { ...env, [CHANNEL_VARIABLE]: address },
          execArgv: wordsOf(flags),
          resourceLimits: this.#resourceLimits,
        });
      } catch (error) {
        const refused = refusedHostFlags(error);
        const kept = flags.filter(({ name }) => !refused.includes(name));
        if (kept.length === flags.length) throw error;
        flags = kept;
      }
    }
  }
}

/**
 * Node refuses V8's and process-wide flags for a thread, and which those are depends on its version.
 * The host's own apply to the thread already.
 */
function refusedHostFlags(error: unknown): string[] {
  if ((error as NodeJS.ErrnoException).code !== 'ERR_WORKER_INVALID_EXEC_ARGV') return [];
  const hosts = [...hostNodeOptions(), ...hostExecArgv(), ...parseFlags(process.execArgv)];
  return parseFlags(messageOf(error).split(/[,:] /))
    .filter((flag) => !affectsRights(flag) && hosts.some(({ name }) => name === flag.name))
    .map(({ name }) => name);
}
