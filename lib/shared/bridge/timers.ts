// Timers that work while a test has mocked Node's. A mock installed after this module loads cannot
// reach the functions kept here, and under one installed before, the addon keeps the time.

import * as timers from 'node:timers';

import type { NativeTimer } from './addon';
import { loadAddon } from './native';

export interface Timer {
  unref(): this;
}

/** A longer timer would fire at once. */
const LONGEST_MS = 2 ** 31 - 1;
/**
 * A freeze costs a deadline one step, so a step is short beside the usual timeouts. Four timers a
 * second cost little.
 */
const DEADLINE_STEP_MS = 250;

/** Only Node's own functions create Node's timer objects. Other runtimes are taken on trust. */
function ifGenuine<F>(candidate: F, creation: string): F | undefined {
  const { bun, deno } = process.versions;
  const source = Function.prototype.toString.call(candidate);
  return bun || deno || source.includes(creation) ? candidate : undefined;
}

const nodeImmediate = ifGenuine(timers.setImmediate, 'new Immediate(');
const nodeTimeout = ifGenuine(timers.setTimeout, 'new Timeout(');
const nodeClearTimeout = timers.clearTimeout;

class AddonTimer implements Timer {
  #native: NativeTimer | undefined;

  constructor(callback: () => void, milliseconds: number) {
    this.#native = new (loadAddon().NativeTimer)(milliseconds, () => {
      if (!this.#native) return;
      this.close();
      callback();
    });
  }

  unref(): this {
    this.#native?.unref();
    return this;
  }

  close(): void {
    this.#native?.clear();
    this.#native = undefined;
  }
}

export const setImmediate: (callback: () => void) => unknown =
  nodeImmediate ?? ((callback) => new AddonTimer(callback, 0));

export function setTimeout(callback: () => void, milliseconds: number): Timer {
  const span = Math.min(Math.max(Math.ceil(milliseconds), 1), LONGEST_MS);
  return nodeTimeout ? nodeTimeout(callback, span) : new AddonTimer(callback, span);
}

/** Counts in steps, so that a process that is frozen, however long, loses one step at most. */
class Deadline implements Timer {
  #step: Timer | undefined;
  #unreferenced = false;

  constructor(callback: () => void, milliseconds: number) {
    const wait = (rest: number): void => {
      const next = rest > DEADLINE_STEP_MS ? () => wait(rest - DEADLINE_STEP_MS) : callback;
      this.#step = setTimeout(next, Math.min(rest, DEADLINE_STEP_MS));
      if (this.#unreferenced) this.#step.unref();
    };
    wait(milliseconds);
  }

  unref(): this {
    this.#unreferenced = true;
    this.#step?.unref();
    return this;
  }

  close(): void {
    clearTimeout(this.#step);
  }
}

/** A timeout for something that must not be blamed for time in which this process did not run. */
export function setDeadline(callback: () => void, milliseconds: number): Timer {
  return new Deadline(callback, milliseconds);
}

export function clearTimeout(timer: Timer | undefined): void {
  if (timer instanceof AddonTimer || timer instanceof Deadline) timer.close();
  else if (timer) nodeClearTimeout(timer as NodeJS.Timeout);
}
