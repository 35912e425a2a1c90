// Runs in every worker before its script, so that the host's death and errors in the script's
// loading are seen from the first line on.

import { type Preloaded, WORKER } from '../shared/api/preloaded';
import { type Identity, identityInEnvironment, IDENTITY_VARIABLE } from '../shared/bridge/identity';
import { loadAddon, PRELOAD_FILE } from '../shared/bridge/native';
import { CHANNEL_VARIABLE } from '../shared/bridge/protocol';
import { createSegment } from '../shared/bridge/segments';
import { limitGarbage } from '../shared/codec';
import { loadThreads } from '../shared/util/builtins';
import { Connection } from './connection';
import { currentContext } from './current-context';
import { awaitDebugger } from './debugger-wait';
import { Server } from './server';
import { captureStacks } from './stacks';

function preload(): void {
  // Processes and threads that the script starts must not take themselves for workers.
  const flag = process.execArgv.findIndex((argument) => argument.endsWith(PRELOAD_FILE));
  if (flag >= 0) process.execArgv.splice(flag, 1);
  const address = process.env[CHANNEL_VARIABLE];
  if (address === undefined) return;
  const identity = identityInEnvironment();
  delete process.env[CHANNEL_VARIABLE];
  delete process.env[IDENTITY_VARIABLE];
  const inThread = address.startsWith('thread-');
  if (!inThread && isStartedByWorker(address, identity)) return;
  // See threadReadFlags. In a process that the script forks, the flag would start a REPL.
  if (inThread) process.execArgv = process.execArgv.filter((word) => word !== '--interactive');
  if (identity?.nodeOptions) process.env.NODE_OPTIONS = identity.nodeOptions;

  const driver = inThread ? 'thread' : 'process';
  let connection: Connection | undefined;
  const channel = loadAddon().attach(address, driver, () => connection?.wakeIndirectly());
  if (!channel) return;
  const [init, segments] = channel.awaitInit() ?? process.exit(1);
  if (identity?.debugFlag) awaitDebugger(identity.script, identity.debugFlag === '--inspect-brk');
  connection = new Connection(channel, init, inThread);
  segments?.release();
  if (connection.settings.hasMemoryLimit && !inThread) limitGarbage();
  if (connection.settings.captureStacks) captureStacks(connection, identity?.isTypeScript ?? false);
  const server = new Server(connection);
  const worker: Preloaded = {
    serve: (handlers, options) => server.start(handlers, options),
    workerData: () => connection.workerData,
    module: connection.settings.module,
    host: () => server.hostCalls.proxy,
    createSegment,
    context: currentContext,
    lineage: identity?.lineage ?? [],
    hasHadCalls: () => server.hasHadCalls,
    nesting: identity && {
      ancestry: identity.ancestry,
      isLoading: () => server.isLoading,
      failStart: (error) => server.failStart(error),
    },
  };
  Object.defineProperty(process, WORKER, { value: worker });
  connection.listen(server);
}

/**
 * Preloads from NODE_OPTIONS run before this one, so the threads and processes that they start
 * inherit the worker's address. On Unix that begins with the host's pid.
 */
function isStartedByWorker(address: string, identity: Identity | undefined): boolean {
  // Only a main thread has this property, and asking `worker_threads` takes milliseconds.
  if (!('_debugProcess' in process) && !loadThreads().isMainThread) return true;
  return process.argv[1] !== identity?.script && process.ppid !== Number.parseInt(address);
}

preload();
