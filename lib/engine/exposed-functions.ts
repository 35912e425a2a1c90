// Answers the calls that a group's workers make to the host.

import {
  deserialize,
  type Reader,
  readValue,
  serialize,
  writeThrown,
  writeValue,
  Writer,
} from '../codec';
import type { Exposed } from '../options/expose';
import type { Settings } from '../options/settings';
import { loadAsyncHooks } from '../shared/builtins';
import { WorkerMessageError } from '../shared/errors';
import type { Serializer } from '../shared/serializer';
import { isThenable } from '../shared/thenable';
import { quote } from '../shared/quote';

type Answer = (id: number, threw: boolean, writer: Writer) => void;

export class ExposedFunctions {
  readonly #functions: Exposed | undefined;
  readonly #settings: Settings;
  readonly #answer: Answer;
  readonly #AsyncResource = loadAsyncHooks().AsyncResource;

  constructor(functions: Exposed | undefined, settings: Settings, answer: Answer) {
    this.#functions = functions;
    this.#settings = settings;
    this.#answer = answer;
  }

  /** So that what one function puts into an `AsyncLocalStorage` reaches no other call. */
  callInOwnScope(id: number, body: Reader): void {
    new this.#AsyncResource('SturdyWorkersHostCall').runInAsyncScope(this.#call, this, id, body);
  }

  #call(id: number, body: Reader): void {
    let name = '';
    try {
      name = body.key();
      const serializer = body.byte() === 1 ? this.#settings.serializer : undefined;
      const sent = readValue(body, 'arguments', name);
      const args = serializer ? deserialize(serializer, sent, name) : sent;
      const result: unknown = Reflect.apply(this.#find(name), this.#functions, args as unknown[]);
      if (!isThenable(result)) return this.#return(id, name, result, serializer);
      Promise.resolve(result)
        .then((value) => this.#return(id, name, value, serializer))
        .catch((error: unknown) => this.#throw(id, name, error));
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
    const value = serializer
      ? serialize(serializer, { type: `${name}Result`, payload, tx: 'host' })
      : payload;
    const writer = Writer.take();
    writeValue(writer, value, this.#settings.maxMessageBytes, 'result', name);
    this.#answer(id, false, writer);
  }

  #throw(id: number, name: string, error: unknown): void {
    const writer = Writer.take();
    writeThrown(writer, error, this.#settings.maxMessageBytes, name);
    this.#answer(id, true, writer);
  }
}
