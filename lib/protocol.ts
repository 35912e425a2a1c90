// The numbers that JavaScript and the core agree on.

export const CHANNEL_VARIABLE = 'STURDY_WORKERS_CHANNEL';

/** How many items a stream may run ahead of its consumer (`supervisor/call.rs`). */
export const STREAM_WINDOW = 16;

/** Frames to and from a worker (`transport/frame.rs`). */
export const enum Frame {
  Call = 2,
  Resume = 3,
  Cancel = 4,
  Credit = 5,
  Shutdown = 7,
  Ready = 16,
  Returned = 18,
  Threw = 19,
  Item = 21,
  Progress = 22,
  Checkpoint = 23,
  Emit = 24,
  Fatal = 26,
  Leaving = 27,
  Stdout = 28,
  Stderr = 29,
}

export const enum CallFlag {
  Stream = 1,
  WantsProgress = 2,
  HasTx = 4,
}

/** Records for the host (`runtime/outbox.rs`). */
export const enum Entry {
  Returned = 1,
  Threw = 2,
  Item = 3,
  Progress = 4,
  Emit = 5,
  Stdout = 6,
  Stderr = 7,
  Rejected = 8,
  Notice = 9,
  Signal = 10,
}

/** A record starts with four 32-bit words (`transport/inbox.rs`). The last is its body's length. */
export const RECORD_HEADER_BYTES = 16;
/** In place of a length: the body is fetched with `takeParcel`. */
export const PARCEL = -1;

/** Why the host asks a worker to end, by the number in the frame (`supervisor/messages.rs`). */
export const STOP_CAUSES = ['close', 'reload', 'recycle', 'host-exit'] as const;

/** The first frame to every worker. Its `workerData` follows. */
export interface WorkerSettings {
  name: string;
  stdio: 'inherit' | 'pipe' | 'ignore';
  maxMessageBytes: number;
  shutdownTimeoutMs: number;
  serializer: string | undefined;
}
