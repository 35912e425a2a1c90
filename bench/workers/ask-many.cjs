/** Makes `count` calls to the host, one at a time. */
exports.askMany = async (echo, count) => {
  for (let id = 0; id < count; id++) {
    const reply = await echo({ id, table: 'users', limit: 10 });
    if (reply.id !== id) throw new Error('a wrong reply');
  }
  return count;
};
