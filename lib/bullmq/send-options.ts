// What becomes of each option of `send` on its way through a queue.
//
// An option that the adapter overlooked would be dropped in silence. So each function here has the
// compiler check that it names every option. The compiler cannot check that one is passed on.

import { checkPoolOptions, is } from '../host/internal';
import type { PoolSendOptions } from '../index';
import type { CallOptions } from './format';

/** The sender mirrors a priority into BullMQ's range, which has room for a little more than this. */
const checkPriority = is.integer(-1_000_000, 1_000_000);

/** Compiles only if `_Names` is empty. The compiler's error names the option that is left over. */
function noneLeft<_Names extends never>(): void {}

interface SplitOptions extends Pick<PoolSendOptions, 'signal' | 'onProgress'> {
  priority: number;
  carried: CallOptions;
}

/** For the sender: checks the options, and parts those that travel from those that stay. */
export function splitSendOptions(given: unknown): SplitOptions {
  const { signal, onProgress, input, ...forJob } = checkPoolOptions(given, 'send options');
  if (input !== undefined)
    throw new TypeError(
      "A call through BullMQ cannot have 'input'. Store the data where the worker can read it, and send its address",
    );
  // If this does not compile, add the new option to `CallOptions`, or refuse it as `input` is.
  noneLeft<Exclude<keyof typeof forJob, keyof CallOptions>>();
  const priority = checkPriority(forJob.priority ?? 0, 'send options.priority');
  const carried = { ...forJob, wantsProgress: onProgress !== undefined };
  return { signal, onProgress, priority, carried };
}

/** For the serving host: the options with which its pool runs the call. */
export function localSendOptions(
  carried: CallOptions,
  local: { isPool: boolean; signal: AbortSignal; onProgress: (value: unknown) => void },
): PoolSendOptions {
  const { timeout, priority, tag, meta, affinity, wantsProgress, ..._leftOver } = carried;
  // If this does not compile, name the new option above, and put it in `options` below.
  noneLeft<keyof typeof _leftOver>();
  const options: PoolSendOptions = { timeout, priority, tag, meta, signal: local.signal };
  if (local.isPool) options.affinity = affinity;
  if (wantsProgress) options.onProgress = local.onProgress;
  return options;
}
