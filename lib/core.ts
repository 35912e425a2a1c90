// The bundle of what hosts and workers share. The others borrow these modules from it, so that each
// class exists once however the package is loaded, and neither side compiles the other's code.

import { WORKER_ERRORS } from './errors';
import { JsonSerializer, Serializer } from './serializer';
import { getWorkerData, startWorkerServer } from './worker/api';

export * from './builtins';
export * from './chime';
export * from './codec';
export * from './compat';
export * from './errors';
export * from './hooks';
export * from './logging';
export * from './middleware';
export * from './native';
export * from './serializer';
export * from './validate';
export * from './worker/api';

let host: typeof import('./host') | undefined;

/** It is given this very core, since a cleared module cache would have it load another. */
export const loadHost = (): NonNullable<typeof host> =>
  (host ??= require('./sturdy-host.cjs')(module.exports));

export const api: typeof import('./index') = {
  ...WORKER_ERRORS,
  JsonSerializer,
  Serializer,
  getWorkerData,
  startWorkerServer,
  closeOnSignals: (options) => loadHost().closeOnSignals(options),
  createPool: async (options) => loadHost().createPool(options),
  createRuntime: (options) => loadHost().createRuntime(options),
  createWorker: async (options) => loadHost().createWorker(options),
};
