// Generated from src/ by `npm run types`. Do not edit.
// The numbers that JavaScript and the core agree on.

/** Tells a worker where its channel is. */
export const CHANNEL_VARIABLE = 'STURDY_WORKERS_CHANNEL';

/** The credits that a stream starts with. */
export const STREAM_WINDOW = 16;

/** An item takes another for each of these. */
export const BYTES_PER_CREDIT = 2097152;

/** The largest items take these. */
export const MOST_CREDITS_PER_ITEM = 8;

/** How many may be unanswered in a worker. */
export const MOST_HOST_CALLS = 1000;

/** How many shared buffers a message may hold. */
export const MOST_SEGMENTS = 256;

/** Four words; the last is a length. */
export const RECORD_HEADER_BYTES = 16;

/** In place of a length: call `takeLargeBody`. */
export const LARGE_BODY = -1;

/** Shorter bodies follow their header. */
export const SMALLEST_LARGE_BODY = 32768;

/** The bit of a poll's result that asks for another. */
export const POLL_AGAIN = 1;

/** In place of a call's id: there is no such call. */
export const NO_CALL = 0;

/** The payload follows these. */
export const CALL_HEADER_BYTES = 104;

/** The offset of each field, a double. */
export const enum CallHeader {
  Group = 0,
  ReservedCall = 8,
  Flags = 16,
  TypeIndex = 24,
  RouteKind = 32,
  RouteValue = 40,
  Priority = 48,
  TimeoutMs = 56,
  ConsumerTimeoutMs = 64,
  MaxAttempts = 72,
  ResendUnstarted = 80,
  CallerRetries = 88,
  EarlierAttempts = 96,
}

/** Bits of a call's flags. */
export const enum CallFlag {
  Stream = 1,
  WantsProgress = 2,
  HasTx = 4,
  HasMeta = 8,
  MayStream = 16,
  HasInput = 32,
  RepeatsInput = 64,
}

export const enum FrameKind {
  Init = 1,
  Call = 2,
  Resume = 3,
  Cancel = 4,
  Credit = 5,
  Ping = 6,
  Shutdown = 7,
  SignalPolicy = 8,
  AskStack = 9,
  Input = 10,
  HostReturned = 11,
  HostThrew = 12,
  Slot = 13,
  Segment = 14,
  Offer = 15,
  Ready = 16,
  Started = 17,
  Returned = 18,
  Threw = 19,
  Skipped = 20,
  Item = 21,
  Progress = 22,
  Checkpoint = 23,
  Emit = 24,
  Pong = 25,
  Fatal = 26,
  Leaving = 27,
  Stdout = 28,
  Stderr = 29,
  Paused = 30,
  Resumed = 31,
  Signalled = 32,
  Stack = 33,
  InputWanted = 34,
  HostCall = 35,
  Streaming = 36,
  AnswersRead = 37,
  Retiring = 38,
}

export const enum InputPart {
  Chunk = 0,
  End = 1,
  Error = 2,
}

/**
 * What the source is to do after it has given a part.
 */
export const enum InputStatus {
  Refused = 0,
  GoOn = 1,
  Wait = 2,
}

/**
 * What a worker does after a read: sleep until it is woken, read again after a turn of the event
 * loop, or handle the frame that is now in its buffer.
 */
export const enum ReadStatus {
  Asleep = 0,
  Later = 1,
  Frame = 2,
}

/**
 * The kinds of record.
 */
export const enum RecordKind {
  Returned = 1,
  Threw = 2,
  Item = 3,
  Progress = 4,
  Emit = 5,
  Stdout = 6,
  Stderr = 7,
  Rejected = 8,
  Group = 9,
  Engine = 10,
  InputWanted = 11,
  HostCall = 12,
  Streaming = 13,
}

/**
 * Which of a group's workers may take a call.
 */
export const enum RouteKind {
  Any = 0,
  Affinity = 1,
  Slot = 2,
  Lease = 3,
}

/**
 * What a worker process does about a signal to end. Process managers send one to every process of
 * a service, and a host that drains on it needs its workers.
 */
export const enum SignalPolicy {
  Act = 0,
  Wait = 1,
  Ignore = 2,
}

/**
 * Why a worker is asked to end.
 */
export const enum StopCause {
  Close = 0,
  Reload = 1,
  Recycle = 2,
  HostExit = 3,
  Retire = 4,
  Idle = 5,
  Stuck = 6,
}

/**
 * Whether the event loop has run since the last call of [`Endpoint::next`].
 */
export const enum Turn {
  New = 0,
  Same = 1,
}

/**
 * Whether a poll that finds nothing may wait for a reply.
 */
export const enum Wait {
  Never = 0,
  Briefly = 1,
}
