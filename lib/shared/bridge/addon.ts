// Generated from src/ by `npm run types`. Do not edit.
// What the addon exports (`src/bindings`).

import type {
  FrameKind,
  InputPart,
  InputStatus,
  ReadStatus,
  RouteKind,
  SignalPolicy,
  Turn,
  Wait,
} from './protocol';
import type { CloseMode, Driver, OutputStream } from './settings';

export declare class NativeChannel {
  /** Blocks until the first frame, and returns its body. Null if the host has gone. */
  awaitInit(): [Buffer, OpenSegments | undefined | null] | null;
  /**
   * The closure puts the next frame in the buffer, after four words: its kind with its flags
   * in the second byte, its id, its argument and its length.
   */
  reader(): (buffer: Buffer, turn: Turn) => ReadStatus;
  /**
   * The body of the last frame, if its length was `LARGE_BODY`.
   * A number in place of a Buffer is the length of the body, which is then in `room`.
   */
  takeLargeBody(room: Buffer): [number | Buffer, OpenSegments | null];
  /**
   * The closure blocks until the frame is written, and returns true if the caller must then
   * read frames without being woken.
   */
  poster(): (
    kind: FrameKind,
    id: number,
    head: Uint8Array,
    length: number,
    tail?: Uint8Array[],
    segments?: string[],
  ) => boolean;
  /** The wake pipe's descriptor, once. The caller must then read frames whenever it is readable. */
  takeWakePipe(): number | null;
  /** The policy at this worker's start. Changes come as frames. */
  firstSignalPolicy(): SignalPolicy;
  /** How long this worker may outlive its host. */
  setOrphanGrace(milliseconds: number): void;
  /** Lets the host learn where this worker is. Frames in `ownFiles` are left out. */
  captureStacks(ownFiles: Array<string>, heapLimitBytes: number, mayReadFiles: boolean): void;
  setSourceMaps(enabled: boolean): void;
  /** Sends the present stack as the place where this worker ends. */
  reportExit(): void;
  /** Sets whether this channel keeps the event loop alive. */
  keepAlive(wanted: boolean): void;
}

export declare class NativeEngine {
  /** `settings` is `EngineSettings` as JSON. `init` is the body of every worker's first frame. */
  constructor(
    settings: string,
    init: Uint8Array,
    initSegments: Array<string> | undefined | null,
    wake: () => void,
  );
  /** `programs` is a list of `Program` as JSON: none, or one for each slot. */
  open(
    group: number,
    args: Array<string>,
    programs: string,
    predecessor?: number | undefined | null,
  ): void;
  /**
   * The closure takes a call header and a payload. It returns the call's id, or `NO_CALL` if its
   * group takes no more.
   */
  submitter(): (
    head: Uint8Array,
    length: number,
    tail?: Uint8Array[],
    segments?: string[],
  ) => number;
  /** Returns the id for a call that is in middleware, or null if its group takes no more. */
  reserve(
    group: number,
    typeIndex: number,
    bytes: number,
    timeoutMs: number,
    parent?: number | undefined | null,
  ): number | null;
  /**
   * Returns the id of a lease, or null if its group takes no more calls. A `leaseGranted` record
   * or a rejection follows, and `cancel` releases it. The caller must poll soon.
   */
  acquire(
    group: number,
    routeKind: RouteKind,
    routeValue: number,
    priority: number,
    timeoutMs: number,
    isNeeded: boolean,
  ): number | null;
  /** The closure passes on a part of a call's input, for the attempt that wanted it. */
  inputWriter(): (
    group: number,
    call: number,
    attempt: number,
    part: InputPart,
    head: Uint8Array,
    length: number,
    tail: Uint8Array[] | undefined,
    segments: string[] | undefined,
  ) => InputStatus;
  /**
   * The closure answers a call that a worker made to the host. It returns that worker if it is now
   * behind with reading its answers.
   */
  answerer(): (
    group: number,
    id: number,
    threw: boolean,
    head: Uint8Array,
    length: number,
    tail: Uint8Array[] | undefined,
    segments: string[] | undefined,
  ) => number | null;
  /** The generation that made a host call, or null if that has ended. */
  callerOf(group: number, id: number): number | null;
  /**
   * The closure fills the buffer with records. It returns their length, with the bit
   * `POLL_AGAIN` set if the caller must poll again without being woken.
   */
  poller(): (records: Buffer, wait: Wait) => number;
  /**
   * The body of the next record whose length is `LARGE_BODY`.
   * A number in place of a Buffer is the length of the body, which is then in `room`.
   */
  takeLargeBody(room: Buffer): [number | Buffer, OpenSegments | null];
  /** The wake pipe's descriptor, once. The caller must then poll whenever it is readable. */
  takeWakePipe(): number | null;
  /** Returns false if the group is closing. Otherwise a `taskDone` record follows. */
  start(group: number, task: number): boolean;
  /** Replaces the group's workers. Answers as `start` does. */
  reload(group: number, task: number): boolean;
  /** Like `reload`, but it also clears the crash history, and may be limited to one slot. */
  restart(group: number, task: number, slot?: number | undefined | null): boolean;
  /** Returns false if the group is gone. Otherwise a `stacks` record follows. */
  stacks(group: number, task: number): boolean;
  close(group: number, mode: CloseMode): void;
  /** Begins the group's part in the host's shutdown. A `close` is to follow. */
  shutDown(group: number, forCallsMs: number, forWorkersMs: number): void;
  /** `thrown` is what a stream's consumer threw into it, encoded. */
  cancel(group: number, call: number, thrown?: Uint8Array | undefined | null): void;
  /** A stream's consumer waits for an item, so its timeout does not run. */
  noteConsumerWaiting(group: number, call: number): void;
  /** A stream's consumer has an item and wants no other yet, so its timeout starts again. */
  noteConsumerBusy(group: number, call: number): void;
  needsDrain(group: number): boolean;
  /** Lets a stream send this many more items. */
  credit(group: number, call: number, items: number): void;
  /** A `Status` as JSON, or null once the group has closed. */
  status(group: number): string | null;
  /** A `RawSnapshot` as JSON, or null once the group has closed. */
  snapshot(group: number): string | null;
  /** A `Transport` as JSON, or null once the engine has ended. */
  transport(group: number): string | null;
  stderrTail(group: number): string | null;
  /** What the workers of a worker or pool emit is kept until this is called. */
  releaseEarlyMessages(group: number): void;
  /** Drops what was kept of a group that has closed. */
  forget(group: number): void;
  pauseOutput(stream: OutputStream): void;
  resumeOutput(stream: OutputStream): void;
  setSignalPolicy(policy: SignalPolicy): void;
  answerSignalled(generation: number): void;
  threadStarted(generation: number): void;
  threadTerminating(generation: number): void;
  threadEnded(generation: number, exit: ThreadExit): void;
  /** Sets whether this engine keeps the event loop alive. */
  keepAlive(wanted: boolean): void;
  dispose(): void;
}

export declare class NativeTimer {
  /** The callback must call `clear`, and keep the timer from being collected until then. */
  constructor(milliseconds: number, callback: () => void);
  unref(): void;
  clear(): void;
}

/** Keeps the segments of a message open while it is read. */
export declare class OpenSegments {
  /** Without this, their descriptors wait for the garbage collector. */
  release(): void;
}

export interface ThreadExit {
  code: number;
  outOfMemory: boolean;
  /** Why the thread never ran, if it did not. */
  startError?: string;
}

/** Returns null if the address was not meant for this process or thread. */
export declare function attach(
  address: string,
  driver: Driver,
  wake: () => void,
): NativeChannel | null;

/** Follows the affinity mask and, on Linux, the cgroup's quota. */
export declare function availableCores(): number;

/** Returns the new segment's id and its bytes. */
export declare function createSegment(length: number): [string, Buffer];

/** Whether any thread of this process has made an engine. */
export declare function hasBeenHost(): boolean;

/** For a segment that a message keeps open. */
export declare function mapSegment(id: string): Buffer;

/** Puts back the handlers that Node has replaced, after a change to a signal's listeners. */
export declare function restoreFaultHandlers(): void;

/** Needed only on Windows, where the addon cannot learn of the exit in time by itself. */
export declare function runExitHooks(isMainThread: boolean): void;

/** For a worker process with a memory limit: it keeps next to no memory for later messages. */
export declare function shrinkBodyCache(): void;
