// Checks the options of `send` and `stream`, and puts them on the call.

import { RouteKind } from '../bridge/protocol';
import type { Mode } from '../options/settings';
import { loadAsyncHooks } from '../shared/builtins';
import * as is from '../shared/validate';
import { watchSignal } from './abort';
import type { Call } from './call';

const sendChecks = {
  timeout: is.positive,
  tag: is.anything,
  signal: is.satisfying<AbortSignal>(
    'an AbortSignal',
    (value) => typeof (value as AbortSignal)?.aborted === 'boolean',
  ),
  priority: is.numberThat('a number', (value) => !Number.isNaN(value)),
  onProgress: is.callable<(value: unknown) => void>(),
};
const affinity = is.satisfying<string | number>('a string or a number', (value) =>
  /^(string|number)$/.test(typeof value),
);
const ADVICE = {
  affinity: "It applies to a pool's send() and stream() only.",
  consumerTimeoutMs: 'It applies to stream() only.',
};
const streamChecks = { ...sendChecks, consumerTimeoutMs: is.positive };
const checkOptions = is.fields(sendChecks, ADVICE);
const checkStreamOptions = is.fields(streamChecks, ADVICE);
export const checkPoolOptions = is.fields({ ...sendChecks, affinity }, ADVICE);
const checkPoolStreamOptions = is.fields({ ...streamChecks, affinity });

export function applyOptions(call: Call, given: unknown, mode: Mode): void {
  const routable = mode === 'pool' && call.routeKind === RouteKind.Any;
  const checkSend = routable ? checkPoolOptions : checkOptions;
  const checkStream = routable ? checkPoolStreamOptions : checkStreamOptions;
  const check = call.onItem ? checkStream : checkSend;
  const options: ReturnType<typeof checkPoolStreamOptions> = check(given, 'send options');
  if (options.signal?.aborted) throw options.signal.reason;
  call.ownTimeout = options.timeout;
  call.consumerTimeout = options.consumerTimeoutMs ?? call.consumerTimeout;
  call.priority = options.priority ?? 0;
  call.tag = options.tag;
  if (options.affinity !== undefined) {
    call.routeKind = RouteKind.Affinity;
    call.routeValue = hash(String(options.affinity));
  }
  if (options.onProgress) call.onProgress = loadAsyncHooks().AsyncResource.bind(options.onProgress);
  if (options.signal) watchSignal((call.signal = options.signal), call);
}

/** FNV-1a, with the high bits folded in, since the core takes a remainder. */
function hash(text: string): number {
  let value = 0x811c9dc5;
  for (let index = 0; index < text.length; index++)
    value = Math.imul(value ^ text.charCodeAt(index), 0x01000193);
  return (value ^ (value >>> 15)) >>> 0;
}
