// Takes over the terminal, and gives it back however the program ends.

import { emitKeypressEvents } from 'node:readline';

/** @import { Key } from 'node:readline' */

// The alternate screen, no cursor, and no wrapping, which keeps wide characters on their line.
const ENTER = '\x1b[?1049h\x1b[?25l\x1b[?7l';
const LEAVE = '\x1b[?7h\x1b[?25h\x1b[?1049l';

const { stdin, stdout, stderr } = process;
let isOpen = false;

/**
 * @param {(key: Key) => void} onKey
 * @param {() => void} onLost
 */
export function openTerminal(onKey, onLost) {
  isOpen = true;
  process.on('exit', closeTerminal);
  // Before the error is printed, or it would vanish with the alternate screen.
  process.on('uncaughtExceptionMonitor', closeTerminal);
  // Once the window is closed, every read and write fails, and SIGHUP may never come.
  for (const stream of [stdin, stdout, stderr]) stream.on('error', onLost);
  emitKeypressEvents(stdin);
  stdin.setRawMode(true).on('keypress', (_text, key) => onKey(key));
  stdout.write(ENTER);
}

/** @param {string[]} lines */
export function paint(lines) {
  if (isOpen) stdout.write(lines.map((line, row) => `\x1b[${row + 1}H\x1b[2K${line}`).join(''));
}

export function closeTerminal() {
  if (!isOpen) return;
  isOpen = false;
  stdout.write(LEAVE);
  stdin.setRawMode(false);
  stdin.pause();
}
