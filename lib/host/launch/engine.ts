// Turns settings into a running engine of the core.

import { WorkerMessageError } from '../../shared/api/errors';
import type { NativeEngine } from '../../shared/bridge/addon';
import { loadAddon } from '../../shared/bridge/native';
import type { EngineSettings } from '../../shared/bridge/settings';
import type { WorkerSettings } from '../../shared/bridge/worker-settings';
import { ERROR_BYTES } from '../../shared/codec/limits';
import { serializerName } from '../../shared/util/serializer';
import { oneOf } from '../../shared/util/validate';
import type { Settings } from '../options/settings';
import { wordsOf } from './flags';
import { describeHostOutput } from './host-output';
import { type Launch, planLaunch } from './plan';
import { startError } from './start-error';

const TRANSPORT_VARIABLE = 'STURDY_WORKERS_TRANSPORT';

/** The bytes that it returns begin with `prefix`. */
export type EncodeData = (
  value: unknown,
  limit: number,
  prefix: Buffer,
) => { bytes: Buffer; segments?: string[] };

export function startEngine(
  settings: Settings,
  encodeData: EncodeData,
  wake: () => void,
): { native: NativeEngine; launch: Launch } {
  const { name, driver, stdio, policy, maxMessageBytes, workerData } = settings;
  const addon = loadAddon();
  const transport = oneOf('shm', 'socket')(
    process.env[TRANSPORT_VARIABLE] || 'shm',
    TRANSPORT_VARIABLE,
  );
  try {
    const launch = planLaunch(settings.launch, driver);
    const forWorker = Buffer.from(`${JSON.stringify(workerSettings(settings, launch))}\n`);
    const data =
      workerData === undefined ? undefined : encodeData(workerData, maxMessageBytes, forWorker);
    const { execPath, execArgv, entry, args, env, cwd } = launch;
    const program = {
      path: execPath,
      args: [...wordsOf(execArgv), entry, ...args],
      env: Object.entries(env),
      cwd,
      // An upgrade of Node or a deployment may delete these while the host still runs.
      fallbackPath:
        !settings.launch.execPath && process.platform === 'linux' ? '/proc/self/exe' : null,
      fallbackCwd: settings.launch.cwd ? null : '.',
    };
    const engine: EngineSettings = {
      policy: launch.waitsForDebugger ? { ...policy, startupTimeout: Infinity } : policy,
      program: driver === 'thread' ? null : program,
      name,
      stdio,
      shareMemory: transport === 'shm' || driver === 'thread',
      // An uncaught error travels as base64, which is a third longer.
      largestFrame: Math.max(maxMessageBytes, ERROR_BYTES) + ERROR_BYTES,
    };
    const wellFormed = (_: string, value: unknown): unknown =>
      typeof value === 'string' ? value.toWellFormed() : value;
    return {
      native: new addon.NativeEngine(
        JSON.stringify(engine, wellFormed),
        data?.bytes ?? forWorker,
        data?.segments,
        wake,
      ),
      launch,
    };
  } catch (cause) {
    if (cause instanceof WorkerMessageError) throw cause;
    if ((cause as NodeJS.ErrnoException).syscall === 'uv_cwd')
      throw startError(name, cause, "the host's working directory (cwd) does not exist");
    throw startError(name, cause);
  }
}

function workerSettings(settings: Settings, { module }: Launch): WorkerSettings {
  const { name, mode, stdio, maxMessageBytes, policy, serializer } = settings;
  return {
    name,
    module,
    isInPool: mode === 'pool',
    stdio,
    hostOutput: stdio === 'inherit' ? describeHostOutput() : {},
    maxMessageBytes,
    shutdownTimeoutMs: policy.shutdownTimeout,
    captureStacks: policy.captureStacks,
    hasMemoryLimit: [policy.maxMemoryBytes, policy.recycleMemoryBytes].some(Number.isFinite),
    serializer: serializerName(serializer),
  };
}
