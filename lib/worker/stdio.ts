// Makes sure that what a worker writes reaches the host, even just before a crash.

import { Frame } from '../protocol';
import type { Connection } from './connection';

const LARGEST_CHUNK = 64 << 10;

interface WithHandle {
  _handle?: { setBlocking?(blocking: boolean): void };
}

/** Returns a list that holds stdout and stderr once the script has used them; making them is slow. */
export function prepareStdio(connection: Connection): NodeJS.WriteStream[] {
  const opened: NodeJS.WriteStream[] = [];
  for (const name of ['stdout', 'stderr'] as const) {
    const original = Object.getOwnPropertyDescriptor(process, name)?.get;
    if (!original) continue;
    const open = (): NodeJS.WriteStream => {
      const stream = original.call(process) as NodeJS.WriteStream & WithHandle;
      if (connection.inThread)
        divert(stream, connection, name === 'stdout' ? Frame.Stdout : Frame.Stderr);
      // Node queues what a full pipe does not take, and loses it in a crash. An inherited stdout
      // is left alone, because the mode would change for the host too.
      if (name === 'stderr' || connection.settings.stdio === 'pipe')
        stream._handle?.setBlocking?.(true);
      return stream;
    };
    let stream: NodeJS.WriteStream | undefined;
    const get = (): NodeJS.WriteStream => {
      if (!stream) opened.push((stream = open()));
      return stream;
    };
    Object.defineProperty(process, name, { get, configurable: true, enumerable: true });
  }
  return opened;
}

/** Node's own stdio for threads waits for the host's event loop, and keeps it alive. */
function divert(stream: NodeJS.WriteStream, connection: Connection, kind: Frame): void {
  stream._writev = undefined;
  stream._write = (chunk: Buffer | string, encoding, done) => {
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
    for (let at = 0; at < bytes.length; at += LARGEST_CHUNK) {
      connection.post(kind, bytes.subarray(at, at + LARGEST_CHUNK));
    }
    done();
  };
}
