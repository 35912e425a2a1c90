// The worker of the leak checks.

const started = require('../../dist/index.cjs').startWorkerServer({
  echo: (value) => value,
  /** Every 100,000th item crashes its first attempt. */
  double: (item, { attempt }) =>
    item % 100_000 === 0 && attempt === 1 ? process.exit(1) : item * 2,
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
