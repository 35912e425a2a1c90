import type { Stdio } from './settings';

export interface TerminalSize {
  columns: number;
  rows: number;
}

/** What a worker that inherits the host's stdout and stderr cannot find out about them itself. */
export interface HostOutput {
  /** Each is there if the stream is a terminal. */
  stdout?: TerminalSize;
  stderr?: TerminalSize;
  /** Both are the same terminal, file or pipe, as after `2>&1`. */
  merged?: boolean;
}

export interface ModuleToLoad {
  /** A `file:` URL or a package's name. */
  specifier: string;
  /** Where a package is looked for. */
  directory: string;
}

/** A line of JSON in the first frame to every worker, before any `workerData`. The core does not read it. */
export interface WorkerSettings {
  name: string;
  module: ModuleToLoad | undefined;
  isInPool: boolean;
  stdio: Stdio;
  hostOutput: HostOutput;
  maxMessageBytes: number;
  shutdownTimeoutMs: number;
  captureStacks: boolean;
  hasMemoryLimit: boolean;
  serializer: string | undefined;
}
