// How the package finds the preload in a worker. A script may import another copy of the package
// than the one that the host preloaded, so the two meet at a global symbol on `process`.

import type { Ancestry } from '../bridge/identity';
import type { ModuleToLoad } from '../bridge/worker-settings';
import type { WorkerServer } from '../types/handles';
import type { HandlerContext } from '../types/messages';

export const WORKER = Symbol.for('sturdy-workers.worker');

export interface Preloaded {
  serve(handlers: unknown, options: unknown): WorkerServer;
  workerData(): unknown;
  /** What `plain-module.ts` is to load. */
  module: ModuleToLoad | undefined;
  host(): object;
  createSegment(bytes: number): Buffer;
  /** That of the handler which is running, up to its first `await`. */
  context(): HandlerContext | undefined;
  /** With `hasHadCalls`, for a worker that creates workers. See `lib/host/launch/recursion.ts`. */
  lineage: string[];
  hasHadCalls(): boolean;
  /** See `lib/host/launch/nesting.ts`. An older copy's preload does not have it. */
  nesting?: { ancestry: Ancestry; isLoading(): boolean; failStart(error: Error): void };
}

export const preloaded = (): Preloaded | undefined =>
  Reflect.get(process, WORKER) as Preloaded | undefined;
