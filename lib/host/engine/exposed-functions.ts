// Answers the calls that a group's workers make to the host.

import { WorkerMessageError } from '../../shared/api/errors';
import {
  deserialize,
  type Reader,
  readValue,
  serialize,
  writeThrown,
  writeValue,
  Writer,
} from '../../shared/codec';
import { loadAsyncHooks } from '../../shared/util/builtins';
import { quote } from '../../shared/util/quote';
import type { Serializer } from '../../shared/util/serializer';
import { isThenable } from '../../shared/util/thenable';
import { beginWait, runForWorker } from '../calls/host-shutdown';
import type { Exposed } from '../options/expose';
import type { Settings } from '../options/settings';

/** What the exposed functions need of their group in the core. */
export interface HostCallChannel {
  /** Releases the writer. Returns the worker if it is now behind with reading its answers. */
  answer(id: number, threw: boolean, writer: Writer): number | null;
  /** Null if the worker has ended. */
  callerOf(id: number): number | null;
}

export class ExposedFunctions {
  readonly #functions: Exposed | undefined;
  readonly #settings: Settings;
  readonly #channel: HostCallChannel;
  readonly #AsyncResource = loadAsyncHooks().AsyncResource;
  /** For each worker that is behind: the calls that wait to be run or answered, in order. */
  readonly #waiting = new Map<number, { id: number; step: () => void }[]>();

  constructor(functions: Exposed | undefined, settings: Settings, channel: HostCallChannel) {
    this.#functions = functions;
    this.#settings = settings;
    this.#channel = channel;
  }

  receive(id: number, body: Reader): void {
    // So that what one function puts into an `AsyncLocalStorage` reaches no other call.
    const scope = new this.#AsyncResource('SturdyWorkersHostCall');
    let name = '';
    try {
      name = body.key();
      const serializer = body.byte() === 1 ? this.#settings.serializer : undefined;
      const sent = readValue(body, 'arguments', name);
      this.#inTurn(id, () => scope.runInAsyncScope(this.#call, this, id, name, sent, serializer));
    } catch (error) {
      this.#inTurn(id, () => this.#throw(id, name, error));
    }
  }

  /** The worker has read its answers or has ended, so its calls go on until it is behind again. */
  resume(worker: number): void {
    const waiting = this.#waiting.get(worker) ?? [];
    this.#waiting.delete(worker);
    for (const { id, step } of waiting) this.#inTurn(id, step);
  }

  /** Takes a step that may send an answer: now, or once the caller is no longer behind. */
  #inTurn(id: number, step: () => void): void {
    if (this.#waiting.size === 0) return step();
    const caller = this.#channel.callerOf(id);
    if (caller === null) this.#resumeEndedWorkers();
    const waiting = caller === null ? undefined : this.#waiting.get(caller);
    if (waiting) waiting.push({ id, step });
    else step();
  }

  /**
   * The core forgets a worker as it ends, but the news comes here only after the worker's last calls.
   * Those must not overtake the calls that wait.
   */
  #resumeEndedWorkers(): void {
    for (const [worker, [first]] of this.#waiting) {
      if (first && this.#channel.callerOf(first.id) === null) this.resume(worker);
    }
  }

  #call(id: number, name: string, sent: unknown, serializer: Serializer | undefined): void {
    try {
      const args = deserialize(serializer, sent, name);
      const exposed = this.#find(name);
      const result: unknown = runForWorker(() =>
        Reflect.apply(exposed, this.#functions, args as unknown[]),
      );
      if (!isThenable(result)) return this.#return(id, name, result, serializer);
      const endWait = beginWait();
      Promise.resolve(result).then(
        (value) => {
          endWait();
          this.#inTurn(id, () => this.#return(id, name, value, serializer));
        },
        (error: unknown) => {
          endWait();
          this.#inTurn(id, () => this.#throw(id, name, error));
        },
      );
    } catch (error) {
      this.#throw(id, name, error);
    }
  }

  /** Only own, enumerable keys: the name is the worker's word. */
  #find(name: string): (...args: unknown[]) => unknown {
    const functions = this.#functions ?? {};
    const found = Object.prototype.propertyIsEnumerable.call(functions, name) && functions[name];
    if (typeof found === 'function') return found as (...args: unknown[]) => unknown;
    const known = Object.keys(functions).join(', ');
    const advice = known ? `It exposes: ${known}` : "Give it as an own key of the option 'expose'";
    throw new WorkerMessageError(`The host exposes no function ${quote(name)}. ${advice}`);
  }

  #return(id: number, name: string, payload: unknown, serializer: Serializer | undefined): void {
    try {
      const value = serialize(serializer, payload, 'reply', name, 'host');
      const writer = Writer.take();
      writeValue(writer, value, this.#settings.maxMessageBytes, 'result', name);
      this.#answer(id, false, writer);
    } catch (error) {
      this.#throw(id, name, error);
    }
  }

  #throw(id: number, name: string, error: unknown): void {
    const writer = Writer.take();
    writeThrown(writer, error, this.#settings.maxMessageBytes, name);
    this.#answer(id, true, writer);
  }

  #answer(id: number, threw: boolean, writer: Writer): void {
    const behind = this.#channel.answer(id, threw, writer);
    if (behind !== null && !this.#waiting.has(behind)) this.#waiting.set(behind, []);
  }
}
