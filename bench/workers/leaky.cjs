// The worker of the leak checks.

const started = require('../../dist/index.cjs').startWorkerServer({
  echo: (value) => value,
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
