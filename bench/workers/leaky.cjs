// The worker of the leak checks.

const { setFlagsFromString } = require('node:v8');
const { runInNewContext } = require('node:vm');

const { createSharedBuffer, startWorkerServer } = require('../../dist/index.cjs');

const started = startWorkerServer({
  echo: (value) => value,
  swapShared: (given) => createSharedBuffer(given.length).fill(given),
  /** Every 100,000th item crashes its first attempt. */
  double: (item, { attempt }) =>
    item % 100_000 === 0 && attempt === 1 ? process.exit(1) : item * 2,
  collect() {
    setFlagsFromString('--expose-gc');
    runInNewContext('gc')();
  },
  exit: () => process.exit(1),
  async flood(kind) {
    const server = await started;
    const line = 'x'.repeat(1000);
    for (;;) {
      if (kind === 'emit') server.emit(line);
      else process.stderr.write(line);
    }
  },
});
