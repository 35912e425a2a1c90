// Hosts whose globals are not Node's own, as under jsdom or with a library's Promise.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { application, LIBRARY } from './support/app.mjs';

/** Only the host's globals change, though a worker inherits the flag. */
function hostAfter(t, setup, main) {
  const app = application(t, {
    'setup.cjs': `if (process.argv[1].endsWith('host.cjs')) { ${setup} }`,
    'reads.cjs': `${LIBRARY}.startWorkerServer({
      read: async (_, { input }) => { for await (const chunk of input) return chunk; },
    })`,
  });
  return app.host(main, { flags: ['--require', app.path('setup.cjs')] });
}

for (const names of [['ArrayBuffer'], ['ArrayBuffer', 'Uint8Array', 'Float64Array', 'DataView']]) {
  test(`binary values arrive as the global classes with a foreign ${names.join(', ')}`, async (t) => {
    const setup = `Object.assign(globalThis, require('node:vm').runInNewContext('({ ${names} })'))`;
    const seen = await hostAfter(t, setup, async (start) => {
      const worker = await start();
      const floats = await worker.send('run', 'new Float64Array([1, 2])');
      const view = await worker.send('run', 'new DataView(Uint8Array.of(3).buffer)');
      // V8 writes a buffer that can grow.
      const growing = await worker.send('run', 'new ArrayBuffer(4, { maxByteLength: 8 })');
      return [
        floats instanceof Float64Array && floats.buffer instanceof ArrayBuffer && [...floats],
        view instanceof DataView && view.getUint8(0),
        growing instanceof ArrayBuffer && growing.byteLength,
        // `eval` returns what is not a string.
        [...(await worker.send('run', Uint8Array.of(5, 6)))],
      ];
    });
    assert.deepEqual(seen, [[1, 2], 3, 4, [5, 6]]);
  });
}

test('a native promise is known when the global Promise is another', async (t) => {
  const setup = 'globalThis.Promise = class extends Promise {}';
  const seen = await hostAfter(t, setup, async (start) => {
    const worker = await start({ script: 'reads.cjs' });
    const chunk = await worker.send('read', undefined, { input: () => ['first'] });
    const refusal = await start({ expose: async () => ({}) }).catch((error) => error.message);
    const warned = new Promise((resolve) => process.once('warning', resolve));
    worker.once('ready', async () => {
      throw new Error('late');
    });
    await worker.restart();
    return { chunk, refusal, warning: (await warned).message };
  });
  assert.equal(seen.chunk, 'first');
  assert.match(seen.refusal, /not a promise/);
  assert.equal(seen.warning, "A 'ready' listener threw: late");
});

test('an error from another realm keeps its class', async (t) => {
  const seen = await application(t).host(async (start) => {
    const worker = await start();
    const code = `require('node:vm').runInNewContext('throw new (class extends RangeError {})()')`;
    return worker.send('run', code).catch((error) => error instanceof RangeError);
  });
  assert.equal(seen, true);
});

test('JsonSerializer reads bytes without a global TextDecoder', async (t) => {
  const app = application(t);
  const read = await app.host(`async () => {
    delete globalThis.TextDecoder;
    return new (${LIBRARY}.JsonSerializer)().deserialize(Buffer.from('[1]'));
  }`);
  assert.deepEqual(read, [1]);
});
