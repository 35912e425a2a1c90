// The object that `proxy()` returns. It looks like a plain object of functions, so that frameworks can
// inspect it and tests can spy on it. Yet its names follow the worker, and it costs nothing to make.

import { cachedByName, isReserved } from '../../shared/util/function-proxy';
import type { ServedNames } from './served-names';

type Key = string | symbol;

/** The proxy's target holds only what the user has put there, such as a spy. That comes first. */
class Traps implements ProxyHandler<object> {
  readonly #served: () => ServedNames;
  readonly #takesAnyName: boolean;
  readonly #functionFor: (name: string) => unknown;

  constructor(
    served: () => ServedNames,
    takesAnyName: boolean,
    functionFor: (name: string) => unknown,
  ) {
    this.#served = served;
    this.#takesAnyName = takesAnyName;
    this.#functionFor = cachedByName(functionFor);
  }

  get(own: object, key: Key, receiver: unknown): unknown {
    if (Object.hasOwn(own, key)) return Reflect.get(own, key, receiver);
    if (this.#answersTo(key)) return this.#functionFor(key);
    if (key === Symbol.toPrimitive) return () => '[object Proxy]';
    return Reflect.get(own, key, receiver);
  }

  has(own: object, key: Key): boolean {
    return key in own || this.#answersTo(key);
  }

  ownKeys(own: object): Key[] {
    const listed = Object.isExtensible(own) ? this.#listed() : [];
    return [...new Set([...listed, ...Reflect.ownKeys(own)])];
  }

  getOwnPropertyDescriptor(own: object, key: Key): PropertyDescriptor | undefined {
    if (!this.#standsIn(own, key)) return Reflect.getOwnPropertyDescriptor(own, key);
    return { value: this.#functionFor(key), writable: true, enumerable: true, configurable: true };
  }

  defineProperty(own: object, key: Key, descriptor: PropertyDescriptor): boolean {
    // An assignment gives only the value, and the other attributes must stay.
    this.#store(own, key);
    return Reflect.defineProperty(own, key, descriptor);
  }

  /** A frozen object must really have the properties that it shows. */
  preventExtensions(own: object): boolean {
    for (const name of this.#listed()) this.#store(own, name);
    return Reflect.preventExtensions(own);
  }

  #listed(): string[] {
    return [...this.#served().names].filter((name) => !isReserved(name));
  }

  #answersTo(key: Key): key is string {
    if (typeof key !== 'string' || isReserved(key)) return false;
    const { names, isComplete } = this.#served();
    if (names.has(key)) return true;
    return (this.#takesAnyName || !isComplete) && !(key in Object.prototype);
  }

  /** Whether it shows a function that its target does not have. */
  #standsIn(own: object, key: Key): key is string {
    return !Object.hasOwn(own, key) && Object.isExtensible(own) && this.#answersTo(key);
  }

  #store(own: object, key: Key): void {
    if (!this.#standsIn(own, key)) return;
    Reflect.defineProperty(own, key, this.getOwnPropertyDescriptor(own, key) as PropertyDescriptor);
  }
}

export function proxyObject(
  served: () => ServedNames,
  takesAnyName: boolean,
  functionFor: (name: string) => unknown,
): object {
  return new Proxy({}, new Traps(served, takesAnyName, functionFor));
}
