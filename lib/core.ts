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

const host = (): typeof import('./host') => require('./sturdy-host.cjs');

export const api: typeof import('./index') = {
  ...WORKER_ERRORS,
  JsonSerializer,
  Serializer,
  getWorkerData,
  startWorkerServer,
  closeOnSignals: (options) => host().closeOnSignals(options),
  createPool: async (options) => host().createPool(options),
  createRuntime: (options) => host().createRuntime(options),
  createWorker: async (options) => host().createWorker(options),
};
