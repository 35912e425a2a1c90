const { askMany } = require('./ask-many.cjs');

const pending = new Map();
let lastId = 0;
const echo = (ask) =>
  new Promise((resolve) => {
    pending.set(++lastId, resolve);
    process.send({ id: lastId, ask });
  });

process.on('message', ({ id, count, result }) => {
  if (count !== undefined) return void askMany(echo, count).then((done) => process.send({ done }));
  pending.get(id)(result);
  pending.delete(id);
});
