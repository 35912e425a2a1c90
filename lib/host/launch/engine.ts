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
import { describeHostOutput } from './host-output';
import { Launches, toJson } from './launches';
import type { Launch } from './plan';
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
): { native: NativeEngine; launches: Launches } {
  const { name, driver, stdio, policy, maxMessageBytes, workerData } = settings;
  const addon = loadAddon();
  const transport = oneOf('shm', 'socket')(
    process.env[TRANSPORT_VARIABLE] || 'shm',
    TRANSPORT_VARIABLE,
  );
  const launches = new Launches(settings);
  const { common, ofSlots } = launches;
  try {
    const forWorker = Buffer.from(`${JSON.stringify(workerSettings(settings, common))}\n`);
    const data =
      workerData === undefined ? undefined : encodeData(workerData, maxMessageBytes, forWorker);
    const waitsForDebugger = [common, ...ofSlots].some((launch) => launch.waitsForDebugger);
    const engine: EngineSettings = {
      policy: waitsForDebugger ? { ...policy, startupTimeout: Infinity } : policy,
      program: driver === 'thread' ? null : launches.programOf(common),
      name,
      stdio,
      shareMemory: transport === 'shm' || driver === 'thread',
      protectHost: settings.protectHost,
      // An uncaught error travels as base64, which is a third longer.
      largestFrame: Math.max(maxMessageBytes, ERROR_BYTES) + ERROR_BYTES,
    };
    return {
      native: new addon.NativeEngine(
        toJson(engine),
        data?.bytes ?? forWorker,
        data?.segments,
        wake,
      ),
      launches,
    };
  } catch (cause) {
    if (cause instanceof WorkerMessageError) throw cause;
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
