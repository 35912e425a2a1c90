const { getHost, startWorkerServer } = require('../../dist/index.cjs');
const { askMany } = require('./ask-many.cjs');

void startWorkerServer({
  askMany: (count) => askMany(getHost().echo, count),
  pipe: (_, { input }) => input,
});
