// Workers' output that passes through JavaScript: `stdio: 'pipe'`, and inherited output of threads.

import type { Readable } from 'node:stream';

import type { NativeEngine } from '../../shared/bridge/addon';
import type { OutputStream } from '../../shared/bridge/settings';
import { loadStream } from '../../shared/util/builtins';
import { guarded } from '../../shared/util/logging';
import type { Settings } from '../options/settings';

/** A stream that nobody reads keeps this much of its latest data, and never holds a worker up. */
const UNREAD_BYTES = 8 << 20;
/**
 * A short chunk can keep a whole slab of Node's buffer pool alive, which is 8 KiB or more. So unread
 * chunks are joined into one once there are this many.
 */
const MOST_LOOSE_CHUNKS = 1024;

const ignore = (): void => {};

export class Output {
  readonly stdout: Readable | null = null;
  readonly stderr: Readable | null = null;
  readonly #native: NativeEngine;
  /** Unread chunks that have come since a stream's were last joined. */
  readonly #loose = { stdout: 0, stderr: 0 };
  #mayPause = true;

  constructor(native: NativeEngine, stdio: Settings['stdio']) {
    this.#native = native;
    if (stdio === 'pipe') {
      this.stdout = this.#createStream('stdout');
      this.stderr = this.#createStream('stderr');
    }
  }

  write(name: OutputStream, bytes: Buffer): void {
    const stream = this[name];
    if (!stream) return guarded('write of inherited output', () => this.#inherit(name, bytes));
    if (stream.destroyed) return;
    guarded('listener of a worker output stream', () => {
      if (stream.push(bytes)) return;
      if (stream.readableFlowing === null && ++this.#loose[name] >= MOST_LOOSE_CHUNKS) {
        this.#loose[name] = 0;
        joinChunks(stream);
      }
      if (stream.readableFlowing !== null && this.#mayPause) this.#native.pauseOutput(name);
      else if (stream.readableFlowing === null && stream.readableLength > UNREAD_BYTES)
        stream.read(bytes.length);
    });
  }

  /** A worker that waits for a reader that has paused could not shut down. */
  stopPausing(): void {
    this.#mayPause = false;
    this.#native.resumeOutput('stdout');
    this.#native.resumeOutput('stderr');
  }

  end(): void {
    this.stdout?.push(null);
    this.stderr?.push(null);
  }

  #inherit(name: OutputStream, bytes: Buffer): void {
    const own = process[name];
    const pauses = own.writableLength >= UNREAD_BYTES && this.#mayPause;
    if (pauses) this.#native.pauseOutput(name);
    own.write(bytes, (error) => {
      // As with `console.log`, a closed pipe or a full disk loses the output but not the host.
      if (error) own.off('error', ignore).once('error', ignore);
      if (pauses) this.#native.resumeOutput(name);
    });
  }

  #createStream(name: OutputStream): Readable {
    const resume = (): void => this.#native.resumeOutput(name);
    return new (loadStream().Readable)({ read: resume }).on('close', resume);
  }
}

function joinChunks(stream: Readable): void {
  const chunks: unknown[] = [];
  // From Node 26 on, `read()` gives one chunk at a time.
  while (stream.readableLength > 0) chunks.push(stream.read());
  const encoding = stream.readableEncoding;
  if (encoding) stream.unshift(chunks.join(''), encoding);
  else stream.unshift(Buffer.concat(chunks as Buffer[]));
}
