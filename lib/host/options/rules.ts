// The strategy and timeout of each message type. They travel with each call; the core applies them.

import { IGNORED_TIMEOUT_KEY } from '../../shared/api/compat';
import * as is from '../../shared/util/validate';

interface Strategy {
  retries: boolean;
  maxAttempts: number;
}

export interface Rule extends Strategy {
  timeout: number;
}

export interface Rules {
  startupTimeout: number;
  anyRetries: boolean;
  for(type: string): Rule;
}

interface Strategies {
  usual: Strategy;
  overrides: Map<string, Strategy>;
}

const REJECT: Strategy = { retries: false, maxAttempts: 1 };
const checkStrategyFields = is.fields({
  strategy: is.oneOf('reject', 'retry'),
  attempts: is.integer(1),
});

function checkStrategy(value: unknown, name: string): Strategy {
  const { strategy, attempts } = checkStrategyFields(value, name);
  if (strategy === 'retry') return { retries: true, maxAttempts: attempts ?? 2 };
  if (attempts !== undefined)
    throw is.wrong(`With attempts, ${name}.strategy`, "'retry'", strategy);
  if (strategy === undefined) throw is.wrong(`${name}.strategy`, "'reject' or 'retry'", strategy);
  return REJECT;
}

export function checkStrategies(value: unknown, name: string): Strategies {
  const overrides = new Map(
    Object.entries(is.record(value, name)).filter(([, given]) => given !== undefined),
  );
  const usual = {
    strategy: overrides.get('strategy') ?? 'reject',
    attempts: overrides.get('attempts'),
  };
  overrides.delete('strategy');
  overrides.delete('attempts');
  return {
    usual: checkStrategy(usual, name),
    overrides: new Map(
      [...overrides].map(([type, given]) => [type, checkStrategy(given, `${name}.${type}`)]),
    ),
  };
}

export function checkTimeouts(value: unknown, name: string): Map<string, number> {
  if (typeof value !== 'object') return new Map([['WORKER_MESSAGE', is.positive(value, name)]]);
  const given = Object.entries(is.record(value, name));
  const kept = given.filter(
    ([key, timeout]) => key !== IGNORED_TIMEOUT_KEY && timeout !== undefined,
  );
  return new Map(kept.map(([key, timeout]) => [key, is.positive(timeout, `${name}.${key}`)]));
}

export function rulesFrom(
  { usual, overrides }: Strategies = { usual: REJECT, overrides: new Map() },
  timeouts = new Map<string, number>(),
): Rules {
  const usualRule = { ...usual, timeout: timeouts.get('WORKER_MESSAGE') ?? 300_000 };
  const special = new Map<string, Rule>();
  for (const type of [...overrides.keys(), ...timeouts.keys()]) {
    special.set(type, {
      ...(overrides.get(type) ?? usual),
      timeout: timeouts.get(type) ?? usualRule.timeout,
    });
  }
  return {
    startupTimeout: timeouts.get('WORKER_STARTUP') ?? 10_000,
    anyRetries: [usual, ...overrides.values()].some(({ retries }) => retries),
    for: special.size === 0 ? () => usualRule : (type) => special.get(type) ?? usualRule,
  };
}
