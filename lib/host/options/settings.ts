// Checks the user's options and fills in the defaults.

import { basename } from 'node:path';
import { debuglog } from 'node:util';
import type { ResourceLimits } from 'node:worker_threads';

import { checkDriver, HOST_OPTION_ADVICE } from '../../shared/api/compat';
import { loadAddon } from '../../shared/bridge/native';
import type { Driver, Policy, RestartPolicy, Stdio } from '../../shared/bridge/settings';
import { checkMiddleware, type Step } from '../../shared/calls/middleware-steps';
import { createLog, type Log, loggingChecks } from '../../shared/util/logging';
import { quote } from '../../shared/util/quote';
import { checkSerializer, type Serializer } from '../../shared/util/serializer';
import * as is from '../../shared/util/validate';
import { checkEnv, type Env } from './env';
import { checkExpose, type Expose } from './expose';
import { checkPath } from './path';
import { checkStrategies, checkTimeouts, type Rules, rulesFrom } from './rules';

export type Mode = 'worker' | 'pool' | 'runtime';

export interface LaunchOptions {
  /** With `isModule`, it may also be a package's name. */
  script: string;
  isModule: boolean;
  args: string[];
  env: Env;
  cwd: string | undefined;
  execPath: string | undefined;
  execArgv: string[] | undefined;
  nice: number;
  includeSubprocesses: boolean;
}

export interface Settings {
  mode: Mode;
  name: string;
  driver: Driver;
  launch: LaunchOptions;
  stdio: Stdio;
  workerData: unknown;
  resourceLimits: ResourceLimits | undefined;
  maxMessageBytes: number;
  protectHost: boolean;
  rules: Rules;
  resendUnstarted: boolean;
  consumerTimeout: number;
  middleware: Step[];
  serializer: Serializer | undefined;
  expose: Expose | undefined;
  argsForKey: ((key: string) => unknown) | undefined;
  log: Log;
  policy: Policy;
}

const MIB = 1 << 20;
/**
 * A mistyped size would start processes until the machine gave out. This limit is above the cores
 * of nearly any machine.
 */
const MOST_WORKERS = 1024;

const checkRestartFields = is.fields({
  maxCrashes: is.integer(0),
  windowMs: is.positive,
  resetOnSuccess: is.flag,
  delayMs: is.numberThat('a finite number, 0 or more', (value) => value >= 0 && value < Infinity),
  maxDelayMs: is.nonNegative,
});
const checkSizeFields = is.fields({
  min: is.integer(0, MOST_WORKERS),
  max: is.integer(1, MOST_WORKERS),
});

const workerChecks = {
  script: checkPath,
  module: checkPath,
  expose: checkExpose,
  args: is.listOf(is.systemText),
  env: checkEnv,
  cwd: checkPath,
  execPath: checkPath,
  execArgv: is.listOf(is.systemText),
  nice: is.integer(0, 19),
  includeSubprocesses: is.flag,
  workerData: is.anything,
  name: is.text,
  stdio: is.oneOf('inherit', 'pipe', 'ignore'),
  timeout: checkTimeouts,
  maxMessageBytes: is.integer(1, 2047 * MIB),
  unexpectedShutdown: checkStrategies,
  resendUnstarted: is.flag,
  isolateRetriesMs: is.nonNegative,
  consumerTimeoutMs: is.positive,
  restart: (value: unknown, name: string) =>
    typeof value === 'boolean'
      ? value && checkRestartFields({}, name)
      : checkRestartFields(value, name),
  standby: is.integer(0, MOST_WORKERS),
  overlap: is.flag,
  shutdownTimeoutMs: is.nonNegative,
  cancelGraceMs: is.nonNegative,
  unresponsiveAfterMs: is.positive,
  captureStacks: is.flag,
  maxMemoryMb: is.positive,
  protectHost: is.flag,
  recycleAfter: is.fields({ messages: is.integer(1), memoryMb: is.positive }),
  maxInFlight: is.integer(1),
  maxQueue: is.integer(0),
  driver: checkDriver,
  resourceLimits: is.fields({
    maxYoungGenerationSizeMb: is.positive,
    maxOldGenerationSizeMb: is.positive,
    codeRangeSizeMb: is.positive,
    stackSizeMb: is.positive,
  }),
  middleware: checkMiddleware,
  serializer: checkSerializer,
  ...loggingChecks,
};
const poolChecks = { size: checkSize, idleTimeoutMs: is.nonNegative, failFast: is.flag };
const runtimeChecks = {
  argsForKey: is.callable<(key: string) => unknown>(),
  maxWorkers: is.integer(1),
  idleTimeoutMs: is.nonNegative,
};
type Options = is.Checked<typeof workerChecks & typeof poolChecks & typeof runtimeChecks>;

export function settingsFrom(mode: Mode, given: unknown): Settings {
  const extra = { worker: {}, pool: poolChecks, runtime: runtimeChecks }[mode];
  const options: Options = is.fields({ ...workerChecks, ...extra }, HOST_OPTION_ADVICE)(
    given,
    'options',
  );
  if (options.script !== undefined && options.module !== undefined)
    throw new TypeError(
      "options has both script and module. Use 'module' for a file that only exports functions, and 'script' for one that calls startWorkerServer()",
    );
  const script = options.script ?? options.module ?? checkPath(undefined, 'options.script');
  if (mode === 'pool' && typeof options.env === 'function' && options.standby)
    throw new TypeError(
      'A pool cannot have both options.standby and a function as options.env, because a spare starts before its workerIndex is known',
    );
  const rules = rulesFrom(options.unexpectedShutdown, options.timeout);
  refuseConflicts(options, rules);
  return {
    mode,
    name: options.name ?? basename(script),
    driver: options.driver ?? 'process',
    launch: {
      script,
      isModule: options.module !== undefined,
      args: options.args ?? [],
      env: options.env ?? {},
      cwd: options.cwd,
      execPath: options.execPath,
      execArgv: options.execArgv,
      nice: options.nice ?? 0,
      includeSubprocesses: options.includeSubprocesses ?? false,
    },
    stdio: options.stdio ?? 'inherit',
    workerData: options.workerData,
    resourceLimits: options.resourceLimits,
    maxMessageBytes: options.maxMessageBytes ?? 256 * MIB,
    protectHost: options.protectHost ?? true,
    rules,
    resendUnstarted: options.resendUnstarted ?? false,
    consumerTimeout: options.consumerTimeoutMs ?? Infinity,
    middleware: options.middleware ?? [],
    serializer: options.serializer,
    expose: options.expose,
    argsForKey: options.argsForKey,
    log: createLog(options),
    policy: policyFrom(mode, options, rules),
  };
}

function policyFrom(mode: Mode, options: Options, rules: Rules): Policy {
  const { restart = {}, recycleAfter = {} } = options;
  const size =
    mode === 'pool' ? (options.size ?? checkSize(undefined, 'options.size')) : { min: 1, max: 1 };
  const restartPolicy = restartPolicyFrom(restart || {});
  const bytes = (mebibytes = Infinity): number => Math.ceil(mebibytes * MIB);
  return {
    minWorkers: size.min,
    maxWorkers: size.max,
    keyed: mode === 'runtime',
    maxGroups: options.maxWorkers ?? Infinity,
    maxInFlight: options.maxInFlight ?? (mode === 'pool' ? 1 : Infinity),
    maxQueue: options.maxQueue ?? 100_000,
    standby: options.standby ?? 0,
    overlap: options.overlap ?? true,
    failFast: options.failFast ?? false,
    captureStacks: options.captureStacks ?? true,
    trace: debuglog('sturdy-workers').enabled,
    restart: restart ? restartPolicy : null,
    spareRestart: restartPolicy,
    startupTimeout: rules.startupTimeout,
    shutdownTimeout: options.shutdownTimeoutMs ?? 10_000,
    extendsDrain: options.shutdownTimeoutMs === undefined,
    cancelGrace: options.cancelGraceMs ?? 5_000,
    unresponsiveAfter: options.unresponsiveAfterMs ?? Infinity,
    idleTimeout: options.idleTimeoutMs ?? (mode === 'pool' ? 30_000 : Infinity),
    isolateRetries: options.isolateRetriesMs ?? 1_000,
    maxMemoryBytes: bytes(options.maxMemoryMb),
    recycleMemoryBytes: bytes(recycleAfter.memoryMb),
    recycleMessages: recycleAfter.messages ?? Infinity,
  };
}

function restartPolicyFrom(given: Partial<ReturnType<typeof checkRestartFields>>): RestartPolicy {
  return {
    maxCrashes: given.maxCrashes ?? 10,
    window: given.windowMs ?? 60_000,
    resetOnSuccess: given.resetOnSuccess ?? true,
    delay: given.delayMs ?? 100,
    maxDelay: given.maxDelayMs ?? Math.max(2_000, given.delayMs ?? 0),
  };
}

function refuseConflicts(options: Options, rules: Rules): void {
  if (options.restart === false && rules.anyRetries) {
    throw new TypeError(
      "options.restart is false, so the 'retry' strategy in options.unexpectedShutdown could never retry",
    );
  }
  if (options.overlap === false && options.standby) {
    throw new TypeError(
      'options.overlap is false, so options.standby cannot be used: a spare runs beside the process that it is to replace',
    );
  }
  if (options.driver !== 'thread') {
    if (!options.resourceLimits) return;
    throw new TypeError(
      "options.resourceLimits needs driver: 'thread'. For a process, use maxMemoryMb or execArgv: ['--max-old-space-size=…']",
    );
  }
  const { cwd, execPath, maxMemoryMb, recycleAfter } = options;
  for (const [name, value] of Object.entries({
    cwd,
    execPath,
    nice: options.nice || undefined,
    includeSubprocesses: options.includeSubprocesses || undefined,
    maxMemoryMb,
    'recycleAfter.memoryMb': recycleAfter?.memoryMb,
    protectHost: options.protectHost || undefined,
  })) {
    if (value === undefined) continue;
    const shared =
      {
        cwd: 'working directory',
        execPath: 'Node binary',
        nice: 'priority',
        includeSubprocesses: 'subprocesses',
      }[name] ?? 'memory; use resourceLimits';
    throw new TypeError(
      `options.${name} is ${quote(value)}, but with driver: 'thread' a worker shares the host's ${shared}`,
    );
  }
}

function checkSize(value: unknown, name: string): { min: number; max: number } {
  const cores = (): number => Math.min(loadAddon().availableCores(), MOST_WORKERS);
  if (typeof value !== 'object') {
    const size = is.integer(1, MOST_WORKERS)(value ?? cores(), name);
    return { min: size, max: size };
  }
  const { min = 1, max = Math.max(min, cores()) } = checkSizeFields(value, name);
  if (min > max) throw is.wrong(`${name}.min`, `at most ${name}.max (${max})`, min, RangeError);
  return { min, max };
}
