// Runs in every worker before its script, so that the host's death and errors in the script's
// loading are seen from the first line on.

import { loadAddon, PRELOAD_FILE } from '../native';
import { CHANNEL_VARIABLE } from '../protocol';
import { type Preloaded, WORKER } from './api';
import { Connection } from './connection';
import { Server } from './server';

function preload(): void {
  // Processes and threads that the script starts must not take themselves for workers.
  const flag = process.execArgv.findIndex((argument) => argument.endsWith(PRELOAD_FILE));
  if (flag >= 0) process.execArgv.splice(flag, 1);
  const address = process.env[CHANNEL_VARIABLE];
  if (address === undefined) return;
  delete process.env[CHANNEL_VARIABLE];

  const inThread = address.startsWith('thread-');
  let connection: Connection | undefined;
  const channel = loadAddon().attach(address, inThread, () => connection?.wakeIndirectly());
  if (!channel) return;
  const init = channel.awaitInit() ?? process.exit(1);
  connection = new Connection(channel, init, inThread);
  const server = new Server(connection);
  const worker: Preloaded = {
    serve: (handlers, options) => server.start(handlers, options),
    workerData: () => connection.workerData,
  };
  Object.defineProperty(process, WORKER, { value: worker });
  connection.listen(server);
}

preload();
