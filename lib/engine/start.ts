// Turns settings into a running engine of the core.

import type { NativeEngine } from '../bridge/addon';
import { loadAddon } from '../bridge/native';
import type { EngineSettings } from '../bridge/settings';
import type { WorkerSettings } from '../bridge/worker-settings';
import { ERROR_BYTES, idsOf, writeValue, Writer } from '../codec';
import { wordsOf } from '../launch/flags';
import { type Launch, planLaunch } from '../launch/plan';
import type { Settings } from '../options/settings';
import { WorkerMessageError, WorkerStartError } from '../shared/errors';
import { serializerName } from '../shared/serializer';
import { messageOf } from '../shared/quote';
import { oneOf } from '../shared/validate';
import { describeHostOutput } from './host-output';

const TRANSPORT_VARIABLE = 'STURDY_WORKERS_TRANSPORT';

export function startEngine(
  settings: Settings,
  wake: () => void,
): { native: NativeEngine; launch: Launch } {
  const { name, driver, stdio, policy, maxMessageBytes } = settings;
  const addon = loadAddon();
  const transport = oneOf('shm', 'socket')(
    process.env[TRANSPORT_VARIABLE] || 'shm',
    TRANSPORT_VARIABLE,
  );
  try {
    const launch = planLaunch(settings.launch, driver);
    const writer = encodeInit(settings, launch);
    const segments = idsOf(writer.segments);
    const init = writer.toBuffer();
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
      stdio,
      shareMemory: transport === 'shm' || driver === 'thread',
      // An uncaught error travels as base64, which is a third longer.
      largestFrame: Math.max(maxMessageBytes, ERROR_BYTES) + ERROR_BYTES,
    };
    const wellFormed = (_: string, value: unknown): unknown =>
      typeof value === 'string' ? value.toWellFormed() : value;
    return {
      native: new addon.NativeEngine(JSON.stringify(engine, wellFormed), init, segments, wake),
      launch,
    };
  } catch (cause) {
    if (cause instanceof WorkerMessageError) throw cause;
    const lostDirectory = (cause as NodeJS.ErrnoException).syscall === 'uv_cwd';
    const why = lostDirectory
      ? "the host's working directory (cwd) does not exist"
      : messageOf(cause);
    throw new WorkerStartError(`Worker '${name}' could not start: ${why}`, {
      workerName: name,
      stderrTail: '',
      cause,
    });
  }
}

function encodeInit(settings: Settings, { module }: Launch): Writer {
  const { name, mode, stdio, maxMessageBytes, policy, serializer, workerData } = settings;
  const shutdownTimeoutMs = policy.shutdownTimeout;
  const forWorker: WorkerSettings = {
    name,
    module,
    isInPool: mode === 'pool',
    stdio,
    hostOutput: stdio === 'inherit' ? describeHostOutput() : {},
    maxMessageBytes,
    shutdownTimeoutMs,
    captureStacks: policy.captureStacks,
    serializer: serializerName(serializer),
  };
  const writer = Writer.take();
  writeValue(writer, forWorker, Infinity, 'settings');
  writeValue(writer, workerData, maxMessageBytes, 'workerData');
  return writer;
}
