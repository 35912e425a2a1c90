// The public API. index.d.ts and the entry points in dist/ are generated from this list.

export { closeOnSignals, createPool, createRuntime, createWorker } from './host/api';
export {
  WorkerClosedError,
  WorkerCrashedError,
  WorkerError,
  type WorkerErrorCode,
  WorkerMessageError,
  WorkerQueueFullError,
  WorkerStartError,
  WorkerTimeoutError,
} from './shared/api/errors';
export type { Logger, LogLevel } from './shared/util/logging';
export { JsonSerializer, Serializer } from './shared/util/serializer';
export { createSharedBuffer } from './shared/api/shared-buffer';
export type * from './shared/types/events';
export type {
  WorkerClient,
  WorkerLease,
  WorkerPool,
  WorkerRuntime,
  WorkerServer,
} from './shared/types/handles';
export type {
  AnyMessage,
  CallType,
  Contract,
  DefineMessages,
  HandlerContext,
  Handlers,
  InputOf,
  ItemOf,
  Message,
  MessageDefinition,
  MessageDefs,
  MessagesOf,
  Middleware,
  PayloadOf,
  ResultOf,
  StreamType,
  Wrap,
} from './shared/types/messages';
export type {
  CloseOnSignalsOptions,
  Driver,
  MapOptions,
  ModuleOptions,
  PoolOptions,
  PoolSendOptions,
  PoolStreamOptions,
  RestartOptions,
  RuntimeOptions,
  SendOptions,
  ShutdownStrategy,
  StreamOptions,
  TimeoutConfig,
  UnexpectedShutdownConfig,
  WorkerOptions,
  WorkerServerOptions,
} from './shared/types/options';
export type { ExportsOf, HostFunctions, ProxyOf } from './shared/types/proxy';
export { getContext, getHost, getWorkerData, isWorker, startWorkerServer } from './worker/api';
