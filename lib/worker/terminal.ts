// Lets output that reaches a terminal by way of the host be formatted as for that terminal.

import type { TerminalSize } from '../shared/bridge/worker-settings';
import { loadTty } from '../shared/util/builtins';

/** These only read the environment and the size, or write escape codes. */
const TERMINAL_METHODS = [
  'clearLine',
  'clearScreenDown',
  'cursorTo',
  'getColorDepth',
  'getWindowSize',
  'hasColors',
  'moveCursor',
] as const;

export function presentAsTerminal(stream: NodeJS.WriteStream, size: TerminalSize): void {
  const { prototype } = loadTty().WriteStream;
  const methods = Object.fromEntries(TERMINAL_METHODS.map((name) => [name, prototype[name]]));
  Object.assign(stream, methods, size, { isTTY: true });
}

/** Colour libraries ask `tty.isatty(2)` rather than the stream, and descriptor 2 is a pipe. */
export function reportStderrAsTerminal(): void {
  const tty = loadTty();
  const { isatty } = tty;
  Object.assign(tty, { isatty: (descriptor: number) => descriptor === 2 || isatty(descriptor) });
}
