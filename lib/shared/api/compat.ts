// All that exists only so that programs written for isolated-workers run unchanged.

import type { Driver } from '../types/options';
import { type Check, oneOf } from '../util/validate';

const CHANNEL_IS_MANAGED = 'Remove it: the channel needs no configuration.';
const USE_TAG = "Use the 'tag' option of send() to label a call.";

export const HOST_OPTION_ADVICE: Record<string, string> = {
  connection: `${CHANNEL_IS_MANAGED} For the delay between restarts, use 'restart'.`,
  debug: "Use logLevel: 'debug' instead.",
  detached: 'Remove it: a worker never outlives its host. To let the host exit, use unref().',
  driverOptions: "Use 'args', 'env', 'execArgv', 'workerData' or 'resourceLimits' instead.",
  socketPath: CHANNEL_IS_MANAGED,
  spawnOptions: "Use 'args', 'cwd', 'env', 'execArgv' or 'stdio' instead.",
  txIdGenerator: USE_TAG,
};

export const SERVER_OPTION_ADVICE: Record<string, string> = {
  debug: HOST_OPTION_ADVICE.debug,
  disconnectBehavior: "Remove it: a worker ends with its host. Use 'onShutdown' to clean up.",
  hostConnectTimeout: "Remove it, and use the host's timeout.WORKER_STARTUP instead.",
  socketPath: CHANNEL_IS_MANAGED,
  txIdGenerator: USE_TAG,
};

export const IGNORED_TIMEOUT_KEY = 'SERVER_CONNECT';

/** Takes a driver's name, or one of the objects from `sturdy-workers/drivers/*`. */
export const checkDriver: Check<Extract<Driver, string>> = (value, name) =>
  oneOf('process', 'thread')((value as { driver?: unknown } | null)?.driver ?? value, name);
