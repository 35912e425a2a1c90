// Workers that the host is not allowed to kill.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { gone, runHost } from './support/index.mjs';

const needsRoot = { skip: process.getuid?.() !== 0 && 'only root can change its user' };

test('a refused kill is reported, and neither a call nor close() waits', needsRoot, async (t) => {
  const main = async ({ createWorker }, script) => {
    const options = { script, stdio: 'ignore', restart: false, shutdownTimeoutMs: 100 };
    const silent = await createWorker({ ...options, unresponsiveAfterMs: 300 });
    const closing = await createWorker(options);
    const pids = [silent.pid, closing.pid];
    process.setuid(65_534);
    const calls = [silent, closing].map((worker) =>
      worker.send('run', '() => block(60_000)').catch((error) => error.name),
    );
    await calls[0];
    await Promise.all([silent.close(), closing.close()]);
    console.log(JSON.stringify({ pids, errors: await Promise.all(calls) }));
  };
  const { code, stdout, stderr } = await runHost(t, main).ended;
  assert.equal(code, 0, stderr);
  const { pids, errors } = JSON.parse(stdout);
  assert.deepEqual(errors, ['WorkerCrashedError', 'WorkerClosedError']);
  for (const pid of pids)
    assert.match(stderr, new RegExp(`could not be killed, because process ${pid} .*not permitted`));
  await gone(...pids);
});
