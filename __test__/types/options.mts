import { closeOnSignals, createWorker, type ShutdownCause } from 'sturdy-workers';

import { type Messages, script, typeOf } from './support.mjs';

createWorker<Messages>({
  script: new URL('./worker.js', import.meta.url),
  args: ['--fast'],
  env: { ...process.env, REMOVED: undefined },
  cwd: '.',
  execArgv: process.execArgv,
  workerData: new Map(),
  name: 'images',
  stdio: 'pipe',
  timeout: { WORKER_STARTUP: 1, WORKER_MESSAGE: Infinity, thumbnail: 1 },
  maxMessageBytes: 1,
  resendUnstarted: true,
  restart: { maxCrashes: 1, windowMs: 1, resetOnSuccess: false, delayMs: 1, maxDelayMs: 1 },
  standby: 1,
  shutdownTimeoutMs: 1,
  cancelGraceMs: 1,
  unresponsiveAfterMs: 1,
  maxMemoryMb: 1,
  recycleAfter: { messages: 1, memoryMb: 1 },
  maxInFlight: 1,
  maxQueue: 1,
  logLevel: 'debug',
  logger: console,
});
createWorker({ script, timeout: 1, restart: false });
createWorker({ script, timeout: { WORKER_STARTUP: 1, anything: 1 } });
createWorker({ script, driver: 'thread', resourceLimits: { maxOldGenerationSizeMb: 1 } });

// @ts-expect-error the script is required
createWorker({});
// @ts-expect-error no such option
createWorker({ script, retries: 3 });
// @ts-expect-error only a pool has a size
createWorker({ script, size: 2 });
// @ts-expect-error no such mode
createWorker({ script, stdio: 'overlapped' });
// @ts-expect-error no such driver
createWorker({ script, driver: 'cluster' });
// @ts-expect-error no such message type
createWorker<Messages>({ script, timeout: { thumbnails: 1 } });
// @ts-expect-error a timeout is a number
createWorker<Messages>({ script, timeout: { thumbnail: '1s' } });
// @ts-expect-error no such restart option
createWorker({ script, restart: { maxRestarts: 1 } });

const undo = closeOnSignals({
  timeoutMs: 1,
  onShutdown: (cause) => typeOf(cause).is<ShutdownCause>(),
});
typeOf(undo).is<() => void>();
