// Checks the options of `send` and `stream`, and puts them on the call.

import { RouteKind } from '../../shared/bridge/protocol';
import type { PoolSendOptions, SendOptions } from '../../shared/types/options';
import { inCurrentContext } from '../../shared/util/async-context';
import * as is from '../../shared/util/validate';
import type { Settings } from '../options/settings';
import { watchSignal } from './abort';
import type { Call } from './call';
import { InputSource } from './input';

/** The compiler holds these to the public type, so that neither gains an option without the other. */
const sendChecks = {
  timeout: is.positive,
  tag: is.anything,
  meta: is.anything,
  input: is.anything,
  signal: is.satisfying<AbortSignal>(
    'an AbortSignal',
    (value) => typeof (value as AbortSignal)?.aborted === 'boolean',
  ),
  priority: is.numberThat('a number', (value) => !Number.isNaN(value)),
  onProgress: is.callable<(value: unknown) => void>(),
} satisfies Record<keyof SendOptions, is.Check<unknown>>;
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
const poolChecks = { ...sendChecks, affinity } satisfies Record<
  keyof PoolSendOptions,
  is.Check<unknown>
>;
export const checkPoolOptions = is.fields(poolChecks, ADVICE);
const checkPoolStreamOptions = is.fields({ ...streamChecks, affinity });
const leaseChecks = { signal: sendChecks.signal, priority: sendChecks.priority };
const checkLeaseOptions = is.fields(leaseChecks, { affinity: 'It applies to a pool only.' });
const checkPoolLeaseOptions = is.fields({ ...leaseChecks, affinity });
const mapChecks = { ...sendChecks, ordered: is.flag, settled: is.flag, concurrency: is.integer(1) };
const checkOwnMapOptions = is.fields(mapChecks, ADVICE);
const checkPoolMapOptions = is.fields({ ...mapChecks, affinity }, ADVICE);
/**
 * `maxInFlight` may be unlimited, and `map` must not read its whole source ahead. So its default
 * concurrency counts on at most this many calls for each worker.
 */
const BUSY_WORKER_CALLS = 16;

export function applyOptions(call: Call, given: unknown, settings: Settings): void {
  // First, so that the source is closed whatever else is refused.
  const input = (given as { input?: unknown } | null)?.input;
  if (input !== undefined) call.input = new InputSource(input, call.type, settings);
  const routable = settings.mode === 'pool' && call.routeKind === RouteKind.Any;
  const checkSend = routable ? checkPoolOptions : checkOptions;
  const checkStream = routable ? checkPoolStreamOptions : checkStreamOptions;
  const check = call.onItem || call.onStreaming ? checkStream : checkSend;
  const options: ReturnType<typeof checkPoolStreamOptions> = check(given, 'send options');
  if (options.signal?.aborted) throw options.signal.reason;
  call.ownTimeout = options.timeout;
  call.consumerTimeout = options.consumerTimeoutMs ?? call.consumerTimeout;
  call.priority = options.priority ?? 0;
  call.tag = options.tag;
  call.meta = options.meta;
  if (options.affinity !== undefined) {
    call.routeKind = RouteKind.Affinity;
    call.routeValue = hash(String(options.affinity));
  }
  if (options.onProgress) call.onProgress = inCurrentContext(options.onProgress);
  if (options.signal) {
    call.signal = options.signal;
    watchSignal(options.signal, call);
  }
}

/** For the call that stands for a lease. A runtime's and a worker's have no `affinity`. */
export function applyLeaseOptions(call: Call, given: unknown, settings: Settings): void {
  const check = settings.mode === 'pool' ? checkPoolLeaseOptions : checkLeaseOptions;
  applyOptions(call, check(given, 'acquire options'), settings);
}

/** For options that serve several calls. `method` names what was called. */
export function refuseSingleInput(options: unknown, method: string): void {
  const input = (options as { input?: unknown } | null | undefined)?.input;
  if (input !== undefined && typeof input !== 'function')
    throw new TypeError(
      `${method}() makes several calls, and one input cannot serve them all. Give 'input' as a function that makes one`,
    );
}

/** Takes the options that are `map`'s own, and leaves those for each call. */
export function checkMapOptions(given: unknown, { mode, policy }: Settings) {
  const { ordered, settled, concurrency, signal, ...forCalls } = (
    mode === 'pool' ? checkPoolMapOptions : checkOwnMapOptions
  )(given, 'map options');
  refuseSingleInput(forCalls, 'map');
  const places = policy.maxWorkers * Math.min(policy.maxInFlight, BUSY_WORKER_CALLS);
  return {
    ordered: ordered ?? true,
    settled: settled ?? false,
    // Results that wait for an earlier one must leave the workers something to do.
    concurrency: concurrency ?? places * 4,
    signal,
    forCalls: Object.keys(forCalls).length > 0 ? forCalls : undefined,
  };
}

/** FNV-1a, with the high bits folded in, since the core takes a remainder. */
function hash(text: string): number {
  let value = 0x811c9dc5;
  for (let index = 0; index < text.length; index++)
    value = Math.imul(value ^ text.charCodeAt(index), 0x01000193);
  return (value ^ (value >>> 15)) >>> 0;
}
