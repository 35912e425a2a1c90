// Makes sure that what a worker writes reaches the host, in order, and even just before a crash.

import { writeSync } from 'node:fs';

import { FrameKind } from '../shared/bridge/protocol';
import type { OutputStream } from '../shared/bridge/settings';
import type { Connection } from './connection';
import { presentAsTerminal, reportStderrAsTerminal } from './terminal';

/**
 * Output travels in frames, so a huge write is cut into pieces. This is as much as a pipe holds on
 * Linux.
 */
const LARGEST_CHUNK = 64 << 10;
/**
 * A synchronous write cannot wait for an event, so it sleeps and tries again. The pause is short,
 * because the whole worker waits.
 */
const FULL_PIPE_PAUSE_MS = 1;

interface WithHandle {
  _handle?: { setBlocking?(blocking: boolean): void };
}

/** Returns a list that holds stdout and stderr once the script has used them; making them is slow. */
export function prepareStdio(connection: Connection): NodeJS.WriteStream[] {
  const opened: NodeJS.WriteStream[] = [];
  for (const name of ['stdout', 'stderr'] as const) {
    const original = Object.getOwnPropertyDescriptor(process, name)?.get;
    if (!original) continue;
    let stream: NodeJS.WriteStream | undefined;
    const get = (): NodeJS.WriteStream => {
      if (!stream) {
        stream = original.call(process) as NodeJS.WriteStream;
        opened.push(stream);
        adapt(stream, name, connection);
      }
      return stream;
    };
    Object.defineProperty(process, name, { get, configurable: true, enumerable: true });
  }
  if (connection.settings.hostOutput.stderr && !connection.inThread) reportStderrAsTerminal();
  return opened;
}

function adapt(
  stream: NodeJS.WriteStream & WithHandle,
  name: OutputStream,
  connection: Connection,
): void {
  const { stdio, hostOutput } = connection.settings;
  const kind = name === 'stdout' ? FrameKind.Stdout : FrameKind.Stderr;
  const post = (bytes: Buffer): undefined => {
    for (let at = 0; at < bytes.length; at += LARGEST_CHUNK) {
      connection.post(kind, bytes.subarray(at, at + LARGEST_CHUNK));
    }
  };
  if (connection.inThread) {
    // Node's own stdio for threads waits for the host's event loop, and keeps it alive.
    divert(stream, post);
  } else if (hostOutput.merged && name === 'stderr') {
    // Relayed by the host, it would fall behind stdout. The host's copy is for the tail, which
    // is kept even if nobody reads the file any more.
    divert(stream, (bytes): undefined => {
      post(bytes);
      writeToStdout(bytes);
    });
  } else if (hostOutput.merged && !stream.isTTY) {
    // Stderr would overtake what Node queues for a full pipe.
    divert(stream, writeToStdout);
  }
  // Node queues what a full pipe does not take, and loses it in a crash. An inherited stdout
  // is left alone, because the mode would change for the host too.
  if (name === 'stderr' || stdio === 'pipe') stream._handle?.setBlocking?.(true);
  const terminal = hostOutput[name];
  if (terminal && !stream.isTTY) presentAsTerminal(stream, terminal);
}

function divert(stream: NodeJS.WriteStream, write: (bytes: Buffer) => Error | undefined): void {
  stream._writev = undefined;
  stream._write = (chunk: Buffer | string, encoding, done) => {
    done(write(typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk));
  };
}

/** Waits for room, also where Node has made the descriptor non-blocking. */
function writeToStdout(bytes: Buffer): Error | undefined {
  for (let at = 0; at < bytes.length;) {
    try {
      at += writeSync(1, bytes, at);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') return error as Error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, FULL_PIPE_PAUSE_MS);
    }
  }
  return undefined;
}
