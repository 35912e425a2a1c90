// Scripts as bundlers leave them. `npm run test:frameworks` gets the same from the real ones.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';

import { DRIVERS, failureOf, scratch, startWorker } from './support/index.mjs';

const GUIDE = /docs\/frameworks\.md/;

test("an asset's URL is refused, with a pointer to the guide", async (t) => {
  for (const script of [
    { href: '/_next/static/media/worker.331ceca5.js' },
    new URL('https://cdn.example/_next/static/media/worker.331ceca5.js'),
    new URL('data:text/javascript,0'),
  ]) {
    const error = await failureOf(startWorker(t, { script }));
    assert.ok(error instanceof TypeError);
    assert.match(error.message, /^options\.script must be a path or a file: URL.*for an asset/);
    assert.match(error.message, GUIDE);
  }
});

for (const driver of DRIVERS) {
  test(`a script that was left behind points to the guide, ${driver} driver`, async (t) => {
    const script = scratch(t).path('worker.js');
    const { message } = await failureOf(startWorker(t, { driver, script }));
    assert.match(message, /no such file/);
    assert.match(message, GUIDE);
  });

  test(`of scripts that throw, only a copied asset points to it, ${driver} driver`, async (t) => {
    const { path, write } = scratch(t);
    fs.mkdirSync(path('server/assets'), { recursive: true });
    const failure = async (name) => {
      const script = write(`server/assets/${name}`, "require('./handlers.js');");
      return (await failureOf(startWorker(t, { driver, script }))).message;
    };
    const copied = await failure('worker.3hvwzknukx_35.js');
    assert.match(copied, /Cannot find module.*copied the script without compiling it/s);
    assert.match(copied, GUIDE);
    assert.doesNotMatch(await failure('worker.js'), GUIDE);
  });
}
