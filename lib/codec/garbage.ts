// Gets the memory of large messages collected. V8 collects when code allocates, so a process that
// falls idle after such a message would keep it for good.

import { clearTimeout, setTimeout } from 'node:timers';

import { loadAddon } from '../native';

const SMALLEST_HUGE = 16 << 20;
const FIRST_WAIT_MS = 1000;
const LONGEST_WAIT_MS = 3_600_000;

let uncollected = 0;
let registry: FinalizationRegistry<undefined> | undefined;
let timer: NodeJS.Timeout | undefined;

/** For the bytes of a message, which will soon be garbage unless the user keeps them. */
export function expectGarbage(bytes: Buffer): void {
  // V8 weighs the core's memory for a quick, young collection only when it allocates a buffer itself.
  // Without this, dead messages wait for a full collection, which each 64 MB of them then forces.
  void new ArrayBuffer(1);
  if (bytes.length < SMALLEST_HUGE) return;
  registry ??= new FinalizationRegistry(() => uncollected--);
  registry.register(bytes.buffer, undefined);
  uncollected++;
  clearTimeout(timer);
  collectAfter(FIRST_WAIT_MS);
}

/** The wait doubles, so bytes that stay in use cost only a few collections. */
function collectAfter(milliseconds: number): void {
  timer = setTimeout(() => {
    if (uncollected === 0) return;
    loadAddon().suggestCollection();
    if (milliseconds < LONGEST_WAIT_MS) collectAfter(milliseconds * 2);
  }, milliseconds).unref();
}
