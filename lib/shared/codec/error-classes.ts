// The classes that an error keeps when it is sent or stored. BullMQ jobs hold these names, so none
// may change. Subclasses come before their base.

import { WORKER_ERRORS } from '../api/errors';
import { isNativeFunction } from './graph';

const CLASSES: Record<string, new (...args: never[]) => Error> = {
  ...WORKER_ERRORS,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  Error,
};

/** The name of the nearest class in the table. */
export function classNameOf(error: Error): string {
  const names = Object.keys(CLASSES);
  const name = names.find((each) => error instanceof CLASSES[each]);
  return name ?? builtInClassOf(error);
}

/** An error from another realm is no instance of this realm's classes, but its own have the same names. */
function builtInClassOf(object: object): string {
  const prototype = Object.getPrototypeOf(object) as object | null;
  if (prototype === null) return 'Error';
  const Class: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  const isListed = isNativeFunction(Class) && Object.hasOwn(CLASSES, Class.name);
  return isListed ? Class.name : builtInClassOf(prototype);
}

/** A name that is not in the table gives a plain Error. */
export function prototypeNamed(className: string): object {
  return (Object.hasOwn(CLASSES, className) ? CLASSES[className] : Error).prototype as object;
}
