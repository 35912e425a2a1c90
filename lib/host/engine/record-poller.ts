// Fetches an engine's records in batches, in order, one batch in each turn of the event loop. When
// there are none, it sleeps until the core wakes it.

import type { AsyncResource } from 'node:async_hooks';

import type { NativeEngine } from '../../shared/bridge/addon';
import {
  LARGE_BODY,
  POLL_AGAIN,
  RECORD_HEADER_BYTES,
  type RecordKind,
  Wait,
} from '../../shared/bridge/protocol';
import { setImmediate } from '../../shared/bridge/timers';
import { WakePipe } from '../../shared/bridge/wake-pipe';
import { Reader, Source } from '../../shared/codec';
import { warn } from '../../shared/util/logging';

/**
 * One poll fills this buffer at most. It holds several of the largest bodies that are copied into
 * it (`SMALLEST_LARGE_BODY`), or thousands of small ones.
 */
const RECORD_BUFFER_BYTES = 160 << 10;
/**
 * `snapshot()` would chase a worker that never stops emitting, so it gives up after this many
 * batches, or 10 MiB of small records.
 */
const BATCHES_TO_CATCH_UP = 64;

/** The one way by which anything from the core reaches the host's JavaScript. */
export interface RecordReceiver {
  /** `body` is valid only until this returns. */
  receive(kind: RecordKind, call: number, group: number, body: Reader): void;
  onBatchEnd(): void;
  /** No poll follows until the core wakes the host, or a call is submitted. */
  onIdle(): void;
}

export class RecordPoller {
  readonly #native: NativeEngine;
  readonly #receiver: RecordReceiver;
  /** Each turn schedules the next, so a caller's async context would live for as long as calls flow. */
  readonly #scope: AsyncResource;
  readonly #poll: ReturnType<NativeEngine['poller']>;
  readonly #recordBuffer = new Source(Buffer.allocUnsafeSlow(RECORD_BUFFER_BYTES), 'reused');
  readonly #words = new Int32Array(this.#recordBuffer.bytes.buffer);
  readonly #wakePipe = new WakePipe(
    () => this.#native.takeWakePipe(),
    () => this.#wake(),
  );
  #scheduled = false;
  #collecting = false;
  #beforeNextTurn: (() => void) | undefined;

  constructor(native: NativeEngine, receiver: RecordReceiver, scope: AsyncResource) {
    this.#scope = scope;
    this.#native = native;
    this.#receiver = receiver;
    this.#poll = native.poller();
  }

  /** For a wake-up that came by way of a native thread, not through the wake pipe. */
  wakeIndirectly(): void {
    this.#wake();
    this.#wakePipe.noteIndirectWakeUp();
  }

  /** Takes in the records that the core has right now. */
  catchUp(): void {
    if (this.#collecting) return;
    for (let batch = 0; batch < BATCHES_TO_CATCH_UP; batch++) {
      const hasMore = this.#collect(Wait.Never);
      if (!hasMore) break;
    }
    this.schedule();
  }

  beforeNextTurn(callback: () => void): void {
    this.#beforeNextTurn = () => {
      this.#beforeNextTurn = undefined;
      callback();
    };
    this.schedule();
  }

  close(): void {
    this.#wakePipe.close();
  }

  #wake(): void {
    if (!this.#scheduled) this.#turn();
  }

  schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.#scope.runInAsyncScope(setImmediate, undefined, this.#turn);
  }

  readonly #turn = (): void => {
    this.#scheduled = false;
    this.#beforeNextTurn?.();
    if (this.#collect(Wait.Briefly)) this.schedule();
    else this.#receiver.onIdle();
  };

  /** Handles one batch. Returns true if the core wants another poll. */
  #collect(wait: Wait): boolean {
    const status = this.#poll(this.#recordBuffer.bytes, wait);
    const words = this.#words;
    this.#collecting = true;
    try {
      for (let at = 0; at < (status & ~POLL_AGAIN);) {
        const word = at >> 2;
        const length = words[word + 3];
        at += RECORD_HEADER_BYTES;
        const body =
          length === LARGE_BODY
            ? Reader.ofLargeBody(this.#native)
            : new Reader(this.#recordBuffer, at, at + length);
        if (length !== LARGE_BODY) at += (length + 3) & ~3;
        try {
          this.#receiver.receive(words[word], words[word + 1], words[word + 2], body);
        } catch (error) {
          // The records after this one exist nowhere else.
          warn('step in handling news from a worker', error);
        }
        if (length === LARGE_BODY) body.giveBack();
      }
    } finally {
      this.#collecting = false;
      this.#receiver.onBatchEnd();
    }
    return (status & POLL_AGAIN) !== 0;
  }
}
