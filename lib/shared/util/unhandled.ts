import { quote } from './quote';

/**
 * For the `default` of a `switch` that must name every case. Only `never` can be passed, so a case
 * that is added to the type does not compile until the `switch` handles it.
 */
export function unhandled(value: never): never {
  throw new Error(`sturdy-workers has no case for ${quote(value)}`);
}
