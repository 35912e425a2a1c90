import type { Socket, SocketConstructorOpts } from 'node:net';

import { loadNet } from '../util/builtins';

/** A side that is woken this rarely is not worth the time and memory that loading `net` takes. */
const WAKE_UPS_BEFORE_LISTENING = 8;

/**
 * Lets the other side wake this event loop directly, through a pipe. Until it listens, wake-ups come by
 * way of a native thread, which works everywhere but takes about twice as long.
 */
export class WakePipe {
  readonly #take: () => number | null;
  readonly #wake: () => void;
  #wakeUps = 0;
  #socket: Socket | undefined;

  constructor(take: () => number | null, wake: () => void) {
    this.#take = take;
    this.#wake = wake;
  }

  noteIndirectWakeUp(): void {
    if (++this.#wakeUps !== WAKE_UPS_BEFORE_LISTENING) return;
    // Other runtimes cannot wrap a descriptor in a socket.
    if (process.versions.bun || process.versions.deno) return;
    const fd = this.#take();
    if (fd === null) return;
    const onread = { buffer: Buffer.allocUnsafeSlow(64), callback: this.#wake };
    const options = { fd, readable: true, writable: false, onread };
    this.#socket = new (loadNet().Socket)(options as SocketConstructorOpts);
    // A broken pipe means that the other side has died, which the core reports.
    this.#socket.on('error', () => {}).unref();
  }

  close(): void {
    this.#socket?.destroy();
  }
}
