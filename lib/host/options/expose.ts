// The `expose` option: the functions of the host that a worker may call.

import { isPromise } from '../../shared/util/thenable';
import { callable, record, wrong } from '../../shared/util/validate';

export type Exposed = Record<string, unknown>;
/** Throws what the user's function throws. */
export type Expose = (about: { key?: string }) => Exposed;

export function checkExpose(value: unknown, name: string): Expose {
  if (typeof value === 'function')
    return (about) => checkExposed(value(about), `The result of ${name}`);
  const exposed = checkExposed(value, name);
  return () => exposed;
}

function checkExposed(value: unknown, name: string): Exposed {
  const exposed = record(value, name);
  if (isPromise(exposed)) throw wrong(name, 'an object of functions, not a promise', value);
  for (const key of Object.keys(exposed)) callable()(exposed[key], `${name}.${key}`);
  return exposed;
}
