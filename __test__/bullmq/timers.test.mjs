import assert from 'node:assert/strict';
import { test } from 'node:test';

import { here, startSite } from './support.mjs';

for (const when of ['before', 'after']) {
  test(`calls, aborts, timeouts and closing work with timers mocked ${when} the import`, async (t) => {
    const site = await startSite(t);
    const argument = JSON.stringify({ when, pool: site.poolOptions, where: site.where });
    const { child, line } = site.run([here('mocked-timers.mjs'), argument]);
    assert.equal(await line(), '2');
    await site.started('held');
    child.stdin.end();
    assert.deepEqual([await line(), await line()], ['next', 'unserved']);
    site.redis.signal('SIGSTOP');
    assert.equal(await line(), 'Redis did not answer within redisTimeoutMs, 1000 ms');
    assert.equal(await line(), 'closed');
  });
}
