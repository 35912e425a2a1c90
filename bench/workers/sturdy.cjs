void require('../../dist/index.cjs').startWorkerServer(require('./tasks.cjs'));
