// Checks for options. Each takes the value and its name, and throws an error that quotes both.

import { quote } from './quote';

export type Check<T> = (value: unknown, name: string) => T;
export type Checked<Checks> = {
  [Key in keyof Checks]?: Checks[Key] extends Check<infer T> ? T : never;
};

export function wrong(name: string, expected: string, value: unknown, Kind = TypeError): Error {
  return new Kind(`${name} must be ${expected}, but is ${quote(value)}`);
}

export function satisfying<T>(expected: string, test: (value: unknown) => boolean): Check<T> {
  return (value, name) => {
    if (!test(value)) throw wrong(name, expected, value);
    return value as T;
  };
}

export function numberThat(expected: string, test: (value: number) => boolean): Check<number> {
  return (value, name) => {
    if (typeof value !== 'number') throw wrong(name, expected, value);
    if (!test(value)) throw wrong(name, expected, value, RangeError);
    return value;
  };
}

export const anything: Check<unknown> = (value) => value;
export const flag = satisfying<boolean>('true or false', (value) => typeof value === 'boolean');
export const text = satisfying<string>('a string', (value) => typeof value === 'string');
/** The operating system ends a string at its first NUL. */
export const systemText = satisfying<string>(
  'a string without NUL characters',
  (value) => typeof value === 'string' && !value.includes('\0'),
);
export const record = satisfying<Record<string, unknown>>(
  'an object',
  (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
);
export const positive = numberThat('a number above 0', (value) => value > 0);
export const nonNegative = numberThat('a number, 0 or more', (value) => value >= 0);
export const callable = <T>(): Check<T> =>
  satisfying('a function', (value) => typeof value === 'function');

export function integer(least: number, most = Infinity): Check<number> {
  const range = most === Infinity ? `${least} or more` : `from ${least} to ${most}`;
  return numberThat(
    `a whole number, ${range}`,
    (value) => Math.floor(value) === value && value >= least && value <= most,
  );
}

export function oneOf<const T extends string>(...choices: T[]): Check<T> {
  return satisfying(`one of ${choices.map((choice) => `'${choice}'`).join(', ')}`, (value) =>
    choices.includes(value as T),
  );
}

export function listOf<T>(check: Check<T>): Check<T[]> {
  return (value, name) => {
    if (!Array.isArray(value)) throw wrong(name, 'an array', value);
    return Array.from(value, (item, index) => check(item, `${name}[${index}]`));
  };
}

export function oneOrListOf<T>(check: Check<T>): Check<T[]> {
  return (value, name) =>
    Array.isArray(value) ? listOf(check)(value, name) : [check(value, name)];
}

/** An object with only these keys, all optional. `advice` says what to use in place of a key that is known but not taken. */
export function fields<Checks extends Record<string, Check<unknown>>>(
  checks: Checks,
  advice: Record<string, string> = {},
): Check<Checked<Checks>> {
  return (value, name) => {
    const given = record(value, name);
    const result: Record<string, unknown> = {};
    for (const key of Object.keys(given)) {
      if (!Object.hasOwn(checks, key)) {
        const hint = Object.hasOwn(advice, key)
          ? advice[key]
          : `Known: ${Object.keys(checks).join(', ')}.`;
        throw new TypeError(`Unknown option ${quote(key)} in ${name}. ${hint}`);
      }
      if (given[key] !== undefined) result[key] = checks[key](given[key], `${name}.${key}`);
    }
    return result as Checked<Checks>;
  };
}
