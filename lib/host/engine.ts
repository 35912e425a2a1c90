// Turns settings into a running engine of the core.

import { ERROR_BYTES, writeValue, Writer } from '../codec';
import { WorkerStartError } from '../errors';
import { loadAddon, type NativeHost } from '../native';
import type { WorkerSettings } from '../protocol';
import { serializerName } from '../serializer';
import { messageOf, oneOf } from '../validate';
import { type Launch, planLaunch } from './launch';
import type { Settings } from './options';

const TRANSPORT_VARIABLE = 'STURDY_WORKERS_TRANSPORT';

export function startEngine(settings: Settings, wake: () => void): [NativeHost, Launch] {
  const { name, driver, stdio, policy, maxMessageBytes } = settings;
  const { Host } = loadAddon();
  const transport = oneOf('shm', 'socket')(
    process.env[TRANSPORT_VARIABLE] || 'shm',
    TRANSPORT_VARIABLE,
  );
  const init = encodeInit(settings);
  try {
    const launch = planLaunch(settings.launch, driver === 'thread');
    const { execArgv, script, args, env, cwd } = launch;
    const program = {
      path: process.execPath,
      args: [...execArgv, script, ...args],
      env: Object.entries(env),
      cwd,
    };
    const engine = {
      policy,
      program: driver === 'thread' ? null : program,
      stdio,
      shareMemory: transport === 'shm' || driver === 'thread',
      // An uncaught error travels as base64, which is a third longer.
      largestFrame: Math.max(maxMessageBytes, ERROR_BYTES) + ERROR_BYTES,
    };
    const wellFormed = (_: string, value: unknown): unknown =>
      typeof value === 'string' ? value.toWellFormed() : value;
    return [new Host(JSON.stringify(engine, wellFormed), init, wake), launch];
  } catch (cause) {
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

function encodeInit({
  name,
  stdio,
  maxMessageBytes,
  policy,
  serializer,
  workerData,
}: Settings): Buffer {
  const shutdownTimeoutMs = policy.shutdownTimeout;
  const forWorker: WorkerSettings = {
    name,
    stdio,
    maxMessageBytes,
    shutdownTimeoutMs,
    serializer: serializerName(serializer),
  };
  const writer = Writer.take();
  writeValue(writer, forWorker, Infinity, 'settings');
  writeValue(writer, workerData, maxMessageBytes, 'workerData');
  return writer.toBuffer();
}
