// The source of a call's input. It is read when, and for as long as, the core says so.

import type { AsyncResource } from 'node:async_hooks';

import { InputPart, InputStatus } from '../../shared/bridge/protocol';
import { setImmediate } from '../../shared/bridge/timers';
import { type Items, itemsToSend, stop } from '../../shared/calls/items';
import { serialize, writeThrown, writeValue, Writer } from '../../shared/codec';
import { loadAsyncHooks } from '../../shared/util/builtins';
import { isPromise } from '../../shared/util/thenable';
import type { Settings } from '../options/settings';
import { beginWait, runForWorker } from './host-shutdown';

/**
 * A source that never waits would keep the event loop from its timers, so reading pauses for a turn
 * after this many chunks. One turn costs little beside sending them.
 */
const CHUNKS_PER_TURN = 256;
const NAME = 'send options.input';

/** Sources that can be read once. A second call would take one for an empty input. */
const used = new WeakSet<object>();
const isStream = (source: unknown): boolean =>
  'pipe' in Object(source) || 'getReader' in Object(source);

export type GiveInput = (attempt: number, part: InputPart, writer: Writer) => InputStatus;

interface Step {
  part: InputPart;
  value: unknown;
}

/** One pass over one iterator. */
interface Reading {
  items: Items | Promise<Items>;
  isRunning: boolean;
  /** Taken for an attempt that had ended meanwhile. The next one gets it. */
  unsent: Step | undefined;
}

export class InputSource {
  readonly repeats: boolean;
  readonly #make: () => unknown;
  readonly #type: string;
  readonly #settings: Settings;
  readonly #scope: AsyncResource = new (loadAsyncHooks().AsyncResource)('SturdyWorkersInput');
  #reading: Reading | undefined;
  #attempt = 0;

  /** Throws if `given` is no input. */
  constructor(given: unknown, type: string, settings: Settings) {
    this.repeats = typeof given === 'function';
    this.#make = given as () => unknown;
    this.#type = type;
    this.#settings = settings;
    if (!this.repeats) this.#reading = readingOf(claim(given, NAME));
  }

  wanted(attempt: number, give: GiveInput): void {
    this.#scope.runInAsyncScope(() => {
      if (this.repeats && attempt !== this.#attempt) {
        this.close();
        this.#reading = readingOf(this.#makeItems());
      }
      this.#attempt = attempt;
      if (this.#reading && !this.#reading.isRunning) void this.#read(this.#reading, give);
    });
  }

  close(): void {
    const items = this.#reading?.items;
    this.#reading = undefined;
    if (items && isBeingMade(items))
      items.then(
        (made) => stop(made, undefined),
        () => {},
      );
    else if (items) void stop(items, undefined);
  }

  async #makeItems(): Promise<Items> {
    const make = this.#make;
    return claim(await make(), `The result of ${NAME}`);
  }

  async #read(reading: Reading, give: GiveInput): Promise<void> {
    reading.isRunning = true;
    for (let count = 1; this.#reading === reading; count++) {
      const step = reading.unsent ?? (await takeForWorker(reading));
      if (this.#reading !== reading) break;
      const { part, writer } = this.#encode(step);
      const status = give(this.#attempt, part, writer);
      reading.unsent = status === InputStatus.Refused ? step : undefined;
      if (status !== InputStatus.GoOn) break;
      if (count % CHUNKS_PER_TURN === 0) await new Promise<void>((next) => setImmediate(next));
    }
    reading.isRunning = false;
  }

  #encode({ part, value }: Step): { part: InputPart; writer: Writer } {
    const { serializer, maxMessageBytes } = this.#settings;
    const writer = Writer.take();
    if (part === InputPart.Error) writeThrown(writer, value, maxMessageBytes, this.#type);
    if (part !== InputPart.Chunk) return { part, writer };
    try {
      const chunk = serialize(serializer, value, 'input', this.#type, 'input');
      writeValue(writer, chunk, maxMessageBytes, 'input chunk', this.#type);
      return { part, writer };
    } catch (refusal) {
      return this.#encode({ part: InputPart.Error, value: refusal });
    }
  }
}

function claim(source: unknown, name: string): Items {
  if (used.has(source as object)) {
    throw new TypeError(
      `${name} has been given to another call or attempt. To send the same input again, give a function that makes a new source each time`,
    );
  }
  const items = itemsToSend(source, name);
  // An array, say, starts afresh each time.
  if (items === source || isStream(source)) used.add(source as object);
  return items;
}

/** A proxy's stream is a promise too, but it can be read and stopped as it is. */
const isBeingMade = (items: Reading['items']): items is Promise<Items> =>
  isPromise(items) && !('next' in items);

const readingOf = (items: Reading['items']): Reading => ({
  items,
  isRunning: false,
  unsent: undefined,
});

async function takeForWorker(reading: Reading): Promise<Step> {
  const endWait = beginWait();
  const step = await runForWorker(() => take(reading));
  endWait();
  return step;
}

async function take(reading: Reading): Promise<Step> {
  try {
    if (isBeingMade(reading.items)) reading.items = await reading.items;
    const { done, value } = (await reading.items.next()) as IteratorResult<unknown, unknown>;
    return done ? { part: InputPart.End, value: undefined } : { part: InputPart.Chunk, value };
  } catch (error) {
    return { part: InputPart.Error, value: error };
  }
}
