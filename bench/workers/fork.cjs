const tasks = require('./tasks.cjs');

process.on('message', ({ id, type, payload }) => {
  const result = tasks[type](payload);
  if (result instanceof Promise) void result.then((value) => process.send({ id, result: value }));
  else process.send({ id, result });
});
