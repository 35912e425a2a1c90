// Decides whether an uncaught error ends the worker, and tells the host the cause if it does.

import type { AsyncLocalStorage } from 'node:async_hooks';

import { FrameKind } from '../shared/bridge/protocol';
import { clearTimeout, setTimeout, type Timer } from '../shared/bridge/timers';
import { writeThrown, Writer } from '../shared/codec';
import { reportUncaught } from '../shared/shutdown/hooks';
import {
  hiddenFromReporters,
  interceptExit,
  type Listener,
  otherListeners,
} from '../shared/shutdown/reporters';
import type { ShutdownCause } from '../shared/types/events';
import { loadAsyncHooks } from '../shared/util/builtins';
import type { Connection } from './connection';

/**
 * Following a listener's work slows every promise down, so it stops after this time. That is enough
 * to send a report and exit.
 */
const FOLLOW_MS = 10_000;

export class UncaughtErrors {
  readonly #connection: Connection;
  /** There is one only if the script has shutdown hooks. */
  #listener: Listener | undefined;
  /** Holds an error in all that the script's listeners go on to do about it. */
  #handling: AsyncLocalStorage<{ error: unknown }> | undefined;
  #following: Timer | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
    // A monitor sees the error and leaves Node to print it and exit, as it would anyway.
    process.on('uncaughtExceptionMonitor', (error) => {
      if (this.#isLeftToScript()) return this.#leaveToScript(error);
      if (otherListeners(this.#listener) === 'reporters') interceptExit();
      // Node prints the uncaught error of a process, but not of a thread.
      if (connection.inThread && !this.#listener) console.error(error);
      this.#reportFatal(error);
    });
  }

  /** From now on a fatal error calls `shutDown`, in place of Node's immediate exit. */
  onFatal(shutDown: (cause: ShutdownCause) => void): void {
    this.#listener = hiddenFromReporters((error, origin) => {
      if (!this.#isLeftToScript()) shutDown(reportUncaught(error, origin));
    });
    process.on('uncaughtException', this.#listener);
  }

  /** A script that listens for uncaught errors itself decides whether to survive them. */
  #isLeftToScript(): boolean {
    if (process.hasUncaughtExceptionCaptureCallback()) return true;
    const others = otherListeners(this.#listener);
    return others === 'program' || (others === 'reporters' && !this.#listener);
  }

  #leaveToScript(error: unknown): void {
    const listener = this.#listener;
    // Many listeners exit only if they are alone, so they must not see this one.
    if (listener && process.listeners('uncaughtException').includes(listener)) {
      process.off('uncaughtException', listener);
      // It is back just in time for the next error.
      process.prependOnceListener('uncaughtExceptionMonitor', () =>
        process.on('uncaughtException', listener),
      );
    }
    this.#follow(error);
  }

  /** If the listeners' answer to the error is to fail, at once or after some I/O, it is the cause. */
  #follow(error: unknown): void {
    if (!this.#handling) {
      this.#handling = new (loadAsyncHooks().AsyncLocalStorage)();
      process.on('exit', (code) => {
        const handled = this.#following && this.#handling?.getStore();
        if (handled && code !== 0) this.#reportFatal(handled.error);
      });
    }
    this.#handling.enterWith({ error });
    clearTimeout(this.#following);
    this.#following = setTimeout(() => {
      this.#following = undefined;
      this.#handling?.disable();
    }, FOLLOW_MS).unref();
  }

  #reportFatal(error: unknown): void {
    const writer = Writer.take();
    writeThrown(writer, error, 0);
    const text = writer.toBuffer().toString('base64');
    this.#connection.post(FrameKind.Fatal, Buffer.from(text, 'latin1'));
  }
}
