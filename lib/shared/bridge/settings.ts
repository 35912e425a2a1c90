// Generated from src/ by `npm run types`. Do not edit.
// What the core is given. Times are in milliseconds, and a time or a limit may be Infinity.

/**
 * Closing again can only hasten the end.
 */
export type CloseMode = 'now' | 'drain' | 'linger';

/**
 * What a worker runs in.
 */
export type Driver = 'process' | 'thread';

export type EngineSettings = {
  policy: Policy;
  /**
   * `None`: workers are threads, which JavaScript starts.
   */
  program: Program | null;
  stdio: Stdio;
  shareMemory: boolean;
  protectHost: boolean;
  largestFrame: number;
  /**
   * Names the handle in the trace.
   */
  name: string;
};

export type OutputStream = 'stdout' | 'stderr';

export type Policy = {
  minWorkers: number;
  maxWorkers: number;
  /**
   * Groups come and go with their keys; otherwise there is one, for good.
   */
  keyed: boolean;
  maxGroups: number;
  maxInFlight: number;
  maxQueue: number;
  standby: number;
  /**
   * Whether a slot's next process may start while the one before it lives.
   */
  overlap: boolean;
  failFast: boolean;
  captureStacks: boolean;
  /**
   * Whether to keep a trace, for `Supervisor::take_trace`.
   */
  trace: boolean;
  /**
   * `None`: the first crash is final.
   */
  restart: RestartPolicy | null;
  /**
   * Spares are replaced even if `restart` is off.
   */
  spareRestart: RestartPolicy;
  startupTimeout: number;
  shutdownTimeout: number;
  /**
   * The user gave no `shutdownTimeoutMs`, so a drain may take longer than the default.
   */
  extendsDrain: boolean;
  cancelGrace: number;
  unresponsiveAfter: number;
  idleTimeout: number;
  isolateRetries: number;
  maxMemoryBytes: number | null;
  recycleMemoryBytes: number | null;
  recycleMessages: number;
};

export type Program = {
  path: string;
  args: Array<string>;
  /**
   * The whole environment; nothing is inherited.
   */
  env: Array<[string, string]>;
  cwd: string;
  /**
   * Used once `path` has been deleted.
   */
  fallbackPath: string | null;
  /**
   * Used once `cwd` has been deleted.
   */
  fallbackCwd: string | null;
  /**
   * How many steps below the host's its priority is.
   */
  nice: number;
  /**
   * Whether subprocesses count towards its memory, and end with it even if they are detached.
   */
  includeSubprocesses: boolean;
};

export type RestartPolicy = {
  maxCrashes: number;
  window: number;
  resetOnSuccess: boolean;
  delay: number;
  maxDelay: number;
};

export type Stdio = 'inherit' | 'pipe' | 'ignore';
