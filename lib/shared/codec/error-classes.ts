// The classes that an error keeps when it is sent or stored. BullMQ jobs hold these names, so none
// may change. Subclasses come before their base.

import { WORKER_ERRORS } from '../api/errors';

const CLASSES: Record<string, { prototype: object }> = {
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
  return names.find((name) => CLASSES[name].prototype.isPrototypeOf(error)) ?? 'Error';
}

/** A name that is not in the table gives a plain Error. */
export function prototypeNamed(className: string): object {
  return (Object.hasOwn(CLASSES, className) ? CLASSES[className] : Error).prototype;
}
