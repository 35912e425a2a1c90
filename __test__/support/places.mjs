// For tests of fixtures/places.mjs.

import assert from 'node:assert/strict';
import fs from 'node:fs';

import { AT_ONCE, failureOf, fixture, notEmulated, startWorker } from './index.mjs';

/** How often each kind is tried. docs/evidence.md gives the command for 100. */
const REPEATS = Number(process.env.REPEATS ?? 1);
export const PLACES = fixture('places.mjs');

/** qemu translates V8's code anew in each process, so a first stack can miss the host's 85 ms. */
export const needsQuickStacks = (needs) => notEmulated('a stack takes too long', needs);

const lines = fs.readFileSync(PLACES, 'utf8').split('\n');

export const startPlaces = (t, options) =>
  startWorker(t, { script: PLACES, restart: AT_ONCE, shutdownTimeoutMs: 0, ...options });

/**
 * Runs `check` for each kind, `REPEATS` times. A stack that takes too long is rightly given up, which
 * a busy machine can bring about, so a single round gets more tries. Repeats must all succeed.
 */
export async function forEach(kinds, check) {
  for (let round = 0; round < REPEATS; round++) {
    for (const kind of kinds) {
      for (let triesLeft = REPEATS === 1 ? 3 : 0; ; triesLeft--) {
        try {
          await check(kind);
          break;
        } catch (error) {
          if (triesLeft === 0 || !error.isAboutPlace) throw error;
        }
      }
    }
  }
}

/**
 * Returns the timeout of a call that hangs, once its worker has been replaced. On a busy machine a call
 * can time out before it starts. Nothing hangs then, so it is sent again.
 */
export async function timeOutInside(worker, name, timeout) {
  let isReplaced = false;
  worker.once('ready', () => (isReplaced = true));
  for (;;) {
    const error = await failureOf(worker.send(name, undefined, { timeout }));
    await worker.send('echo').catch(() => worker.send('echo'));
    if (isReplaced) return error;
  }
}

export function assertPlace(text, pattern) {
  if (!pattern.test(text))
    throw Object.assign(new Error(`${text}\ndoes not match ${pattern}`), { isAboutPlace: true });
}

/** The pattern of "name (places.mjs:line:column)", for the line that ends with `// name`. */
export function placeOf(name) {
  const line = lines.findIndex((text) => text.endsWith(`// ${name}`)) + 1;
  assert.ok(line > 0, name);
  return String.raw`[\w.]*${name} \([^()]*places\.mjs:${line}:\d+\)`;
}

/** `before` is the pattern of what comes just before the place in the message. */
export function assertNames(error, name, before = ', in ') {
  assertPlace(error.message, new RegExp(`${before}${placeOf(name)}$`));
  assert.match(error.workerStack, new RegExp(`^    at ${placeOf(name)}$`, 'm'));
  assert.ok(error.stack.includes(error.workerStack), error.stack);
  assert.doesNotMatch(error.stack, /sturdy-(main|launcher|host|preload)\.cjs/);
}
