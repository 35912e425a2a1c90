export {
  WorkerClosedError,
  WorkerCrashedError,
  WorkerError,
  type WorkerErrorCode,
  WorkerMessageError,
  WorkerQueueFullError,
  WorkerStartError,
  WorkerTimeoutError,
} from './errors';
export { createRuntime } from './host/runtime';
export { closeOnSignals } from './host/signals';
export { createPool, createWorker } from './host/worker';
export type { Logger, LogLevel } from './logging';
export { JsonSerializer, Serializer } from './serializer';
export type * from './types/events';
export type { WorkerClient, WorkerPool, WorkerRuntime, WorkerServer } from './types/handles';
export type {
  AnyMessage,
  CallType,
  Contract,
  DefineMessages,
  HandlerContext,
  Handlers,
  ItemOf,
  Message,
  MessageDefinition,
  MessageDefs,
  MessagesOf,
  Middleware,
  PayloadOf,
  ResultOf,
  StreamType,
} from './types/messages';
export type {
  CloseOnSignalsOptions,
  Driver,
  PoolOptions,
  PoolSendOptions,
  RestartOptions,
  RuntimeOptions,
  SendOptions,
  ShutdownStrategy,
  TimeoutConfig,
  UnexpectedShutdownConfig,
  WorkerOptions,
  WorkerServerOptions,
} from './types/options';
export { getWorkerData, startWorkerServer } from './worker/api';
