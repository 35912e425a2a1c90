// The `env` option: variables, or a function that gives each worker its own.

import { isThenable } from '../../shared/util/thenable';
import * as is from '../../shared/util/validate';

export type Variables = Record<string, string | undefined>;
export type Env = Variables | ((about: { workerIndex?: number; key?: string }) => Variables);

/** A function is wrapped, so that what it returns is checked too. */
export function checkEnv(value: unknown, name: string): Env {
  if (typeof value !== 'function') return checkVariables(value, name);
  return (about) => {
    const call = `${name}(${JSON.stringify(about)})`;
    const variables: unknown = value(about);
    // A Map's entries are not properties, so the worker would silently get none of them.
    if (variables instanceof Map) throw is.wrong(call, 'a plain object', variables);
    if (!isThenable(variables)) return checkVariables(variables, call);
    // The error below says what is wrong. A rejection must not end the host as well.
    variables.then(undefined, () => {});
    throw new TypeError(`${call} returned a promise, but must return the variables themselves`);
  };
}

function checkVariables(value: unknown, name: string): Variables {
  const entries = Object.entries(is.record(value, name)).map(([variable, given]) => {
    if (!/^[^\0][^=\0]*$/.test(variable))
      throw is.wrong(`A key of ${name}`, 'a variable name', variable);
    const asText = typeof given === 'number' || typeof given === 'boolean' ? String(given) : given;
    return [
      variable,
      asText === undefined ? undefined : is.systemText(asText, `${name}.${variable}`),
    ];
  });
  return Object.fromEntries(entries) as Variables;
}
