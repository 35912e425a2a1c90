// The names that a program written for isolated-workers uses.

import {
  createWorker,
  type Handlers,
  type Middleware,
  Serializer,
  startWorkerServer,
  type TimeoutConfig,
  type WorkerClient,
  type WorkerOptions,
} from 'sturdy-workers';
import { ChildProcessDriver } from 'sturdy-workers/drivers/child-process';
import { WorkerThreadsDriver } from 'sturdy-workers/drivers/worker-threads';

import { type Messages, script, typeOf } from './support.mjs';

// Every type parameter is optional.
const timeout: TimeoutConfig = { WORKER_STARTUP: 1, SERVER_CONNECT: 1, anything: 1 };
const middleware: Middleware = (message) => message;
const options: WorkerOptions = { script, timeout, middleware: [middleware] };
const handlers: Handlers = { echo: (payload) => payload };
const _client: WorkerClient = await createWorker(options);
startWorkerServer(handlers, { driver: WorkerThreadsDriver });

const typedTimeout: TimeoutConfig<Messages> = { SERVER_CONNECT: 1, charge: 1 };
const typedOptions: WorkerOptions<Messages> = { script, timeout: typedTimeout };
const _typed: WorkerClient<Messages> = await createWorker<Messages>(typedOptions);
createWorker<Messages>({ script, timeout });

const threaded = await createWorker<Messages, typeof WorkerThreadsDriver>({
  script,
  driver: WorkerThreadsDriver,
});
typeOf(threaded.send('ping')).is<Promise<'pong'>>();
const _anyDriver: WorkerClient<Messages> = threaded;
createWorker<Messages>({ script, driver: ChildProcessDriver });
createWorker<Messages, ChildProcessDriver>({ script, driver: new ChildProcessDriver() });
// @ts-expect-error not the driver that was named
createWorker<Messages, typeof WorkerThreadsDriver>({ script, driver: ChildProcessDriver });
// @ts-expect-error the channel needs no configuration
createWorker({ script, socketPath: 'worker.sock' });

class Lines extends Serializer {
  terminator = '\n';

  serialize<T>(data: T): string {
    return JSON.stringify(data);
  }

  deserialize<T>(input: string | Uint8Array): T {
    return JSON.parse(input.toString());
  }
}
createWorker({ script, serializer: new Lines() });
