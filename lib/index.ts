// The public API. index.d.ts and the entry points in dist/ are generated from this list.

export { closeOnSignals, createPool, createRuntime, createWorker } from './handles/api';
export {
  WorkerClosedError,
  WorkerCrashedError,
  WorkerError,
  type WorkerErrorCode,
  WorkerMessageError,
  WorkerQueueFullError,
  WorkerStartError,
  WorkerTimeoutError,
} from './shared/errors';
export type { Logger, LogLevel } from './shared/logging';
export { JsonSerializer, Serializer } from './shared/serializer';
export { createSharedBuffer } from './shared-buffer';
export type * from './types/events';
export type { WorkerClient, WorkerPool, WorkerRuntime, WorkerServer } from './types/handles';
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
} from './types/messages';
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
} from './types/options';
export type { ExportsOf, HostFunctions, ProxyOf } from './types/proxy';
export { getContext, getHost, getWorkerData, isWorker, startWorkerServer } from './worker/api';
