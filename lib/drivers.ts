// `sturdy-workers/drivers/*`: the two drivers under their isolated-workers names. Each is accepted
// as it is or with `new`.

export interface DriverCapabilities {
  readonly reconnect: false;
  readonly detach: false;
  readonly sharedMemory: false;
}

/** No worker can be reconnected, outlive its host, or be sent a SharedArrayBuffer. */
const CAPABILITIES: DriverCapabilities = { reconnect: false, detach: false, sharedMemory: false };

export class ChildProcessDriver {
  static readonly name = 'child_process';
  static readonly capabilities: DriverCapabilities = CAPABILITIES;
  static readonly driver = 'process';
  readonly driver = 'process';
}

export class WorkerThreadsDriver {
  static readonly name = 'worker_threads';
  static readonly capabilities: DriverCapabilities = CAPABILITIES;
  static readonly driver = 'thread';
  readonly driver = 'thread';
}

export type ChildProcessDriverType = typeof ChildProcessDriver;
export type WorkerThreadsDriverType = typeof WorkerThreadsDriver;
