// Workers' output that passes through JavaScript: `stdio: 'pipe'`, and inherited output of threads.

import type { Readable } from 'node:stream';

import { loadStream } from '../builtins';
import { guarded } from '../logging';
import type { NativeHost } from '../native';

/** A stream that nobody reads keeps this much of its latest data, and never holds a worker up. */
const UNREAD_BYTES = 8 << 20;

export class Output {
  readonly stdout: Readable | null = null;
  readonly stderr: Readable | null = null;
  readonly #native: NativeHost;
  #mayPause = true;

  constructor(native: NativeHost, piped: boolean) {
    this.#native = native;
    if (piped) {
      this.stdout = this.#createStream(false);
      this.stderr = this.#createStream(true);
    }
  }

  write(isStderr: boolean, bytes: Buffer): void {
    const stream = isStderr ? this.stderr : this.stdout;
    if (!stream) return guarded('write of inherited output', () => this.#inherit(isStderr, bytes));
    if (stream.destroyed) return;
    guarded('listener of a worker output stream', () => {
      if (stream.push(bytes)) return;
      if (stream.readableFlowing !== null && this.#mayPause)
        this.#native.pauseOutput(isStderr, true);
      else if (stream.readableFlowing === null && stream.readableLength > UNREAD_BYTES)
        stream.read(bytes.length);
    });
  }

  /** A worker that waits for a stalled reader could not shut down. */
  stopPausing(): void {
    this.#mayPause = false;
    this.#native.pauseOutput(false, false);
    this.#native.pauseOutput(true, false);
  }

  end(): void {
    this.stdout?.push(null);
    this.stderr?.push(null);
  }

  #inherit(isStderr: boolean, bytes: Buffer): void {
    const own = isStderr ? process.stderr : process.stdout;
    if (own.writableLength < UNREAD_BYTES || !this.#mayPause) return void own.write(bytes);
    this.#native.pauseOutput(isStderr, true);
    own.write(bytes, () => this.#native.pauseOutput(isStderr, false));
  }

  #createStream(isStderr: boolean): Readable {
    const resume = (): void => this.#native.pauseOutput(isStderr, false);
    return new (loadStream().Readable)({ read: resume }).on('close', resume);
  }
}
