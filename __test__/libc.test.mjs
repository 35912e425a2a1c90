// The addon that is loaded is the one for the C library that Node runs on.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';

import { addonPath } from './support/built.mjs';
import { runHost, scratch } from './support/index.mjs';

const needsMusl = {
  skip: !fs.existsSync('/lib/ld-musl-x86_64.so.1') && 'musl is not installed',
};

test('a loaded file with musl in its name does not decide the C library', needsMusl, async (t) => {
  const input = scratch(t).path('musl.node');
  fs.copyFileSync(addonPath, input);
  const main = async ({ createWorker }, script, library) => {
    process.dlopen({ exports: {} }, library);
    const worker = await createWorker({ script });
    console.log(await worker.send('echo', 'loaded'));
    await worker.close();
  };
  const { stdout, stderr } = await runHost(t, main, { input }).ended;
  assert.equal(stdout, 'loaded\n', stderr);
});
