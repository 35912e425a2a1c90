// Whatever belongs to a call is freed when it ends, however it ends, while its handle lives on.

import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';

import { Watched } from './support/collected.mjs';
import { failureOf, fixture, runIn, startWorker, times } from './support/index.mjs';
import { plainPool, plainRuntime, plainWorker } from './support/plain.mjs';

const storage = new AsyncLocalStorage();

const HANDLES = {
  worker: plainWorker,
  'pool of threads': (t, options) => plainPool(t, { ...options, driver: 'thread' }),
  runtime(t, options) {
    const runtime = plainRuntime(t, options);
    const forKey = (method) => runtime[method].bind(runtime, 'key');
    const methods = ['send', 'stream', 'proxy', 'map'].map((name) => [name, forKey(name)]);
    return { ...Object.fromEntries(methods), close: forKey('evict') };
  },
};

const KINDS = {
  send: (handle, payload, options) => handle.send('call', [payload], options),
  'proxy call': (handle, payload, options) => handle.proxy(options).call(payload),
  stream: (handle, payload, options) => handle.stream('items', [payload], options),
  'proxy stream': (handle, payload, options) => handle.proxy(options).items(payload),
  map: (handle, payload, options) => handle.map('call', [[payload]], options),
};

/** What each ending gives the caller. */
const ENDINGS = {
  result: /^done$/,
  error: /failed/,
  'refused payload': /payload.* cannot be sent/,
  'refused result': /(result|item) .*cannot be sent/,
  abort: /AbortError/,
  return: /^done$/,
  timeout: /timed out/,
  crash: /crashed/,
  close: /closed|not active/,
};

class Request {
  input = new PassThrough({ objectMode: true });
}

/** Makes calls one after another, and watches all that belongs to them. */
class Trial {
  watched = new Watched();
  /** Finished iterators that the program still holds. */
  held = [];
  #label = '';
  #onReached;

  watch = (name, value) => this.watched.add(`${this.#label}: ${name}`, value);

  reached = (argument) => {
    this.watch('argument', argument);
    this.#onReached?.();
    return this.watch('answer');
  };

  async run(handle, kind, ending) {
    this.#label = `${kind}, ${ending}`;
    const { watch } = this;
    const request = watch('request', new Request());
    request.input.write(watch('chunk'));
    const controller = new AbortController();
    const payload = watch('payload', { ending });
    if (ending === 'refused payload') payload.refused = () => {};
    const options = watch('options', {
      tag: request,
      meta: watch('meta'),
      signal: watch('signal', controller.signal),
      input: () => request.input,
      onProgress: watch('onProgress', (value) => watch('progress', value)),
      timeout: ending === 'timeout' ? 30 : Infinity,
    });
    const outcome = await storage.run(watch('async context', { request }), async () => {
      // As a response does that a stream is piped to, the request leads back to the call.
      const call = (request.call = KINDS[kind](handle, payload, options));
      const end = {
        abort: () => controller.abort(),
        return: () => call.return(),
        close: () => handle.close(),
      };
      this.#onReached = end[ending];
      try {
        if (kind === 'send' || kind === 'proxy call') watch('result', await call);
        else for await (const item of call) watch('item', item);
        return 'done';
      } catch (error) {
        return String(watch('error', error));
      } finally {
        this.#onReached = undefined;
        if (!(call instanceof Promise)) this.held.push(call);
      }
    });
    assert.match(outcome, ENDINGS[ending], this.#label);
  }
}

for (const [name, start] of Object.entries(HANDLES)) {
  for (const hasMiddleware of [false, true]) {
    test(`a ${name} ${hasMiddleware ? 'with' : 'without'} middleware keeps nothing of a call`, async (t) => {
      const trial = new Trial();
      const options = {
        module: fixture('endings.mjs'),
        workerData: { hasMiddleware },
        expose: { reached: trial.reached },
        middleware: hasMiddleware ? async (message) => void trial.watch('message', message) : [],
        captureStacks: false,
      };
      const handles = [await start(t, options)];
      for (const ending of Object.keys(ENDINGS)) {
        if (ending === 'crash') assert.deepEqual(await handles[0].send('survivors'), []);
        for (const kind of Object.keys(KINDS)) {
          if (ending === 'return' && (kind === 'send' || kind === 'proxy call')) continue;
          if (ending === 'close') handles.push(await start(t, options));
          await trial.run(handles.at(-1), kind, ending);
        }
      }
      assert.deepEqual(await trial.watched.survivors(), []);
      assert.ok(trial.held.length > 0);
    });
  }
}

test('a signal that outlives its calls keeps none of them', async (t) => {
  const [worker, watched] = [await plainWorker(t), new Watched()];
  const { signal } = new AbortController();
  const options = () => ({ signal, meta: watched.add('meta') });
  const idleSource = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) };
  await (async () => {
    await worker.send('add', [1, 1], options());
    for await (const _ of worker.stream('count', [Infinity], options())) break;
    const results = worker.map('double', idleSource, options());
    await Promise.all([results.next(), results.return()]);
  })();
  assert.deepEqual([await watched.survivors(), signal.aborted], [[], false]);
});

test('the crash history keeps a small tag, and another while the program holds it', async (t) => {
  const [worker, watched] = [await plainWorker(t), new Watched()];
  const held = new Request();
  const crash = (tag) => failureOf(worker.send('meta', [1], { tag })).then(() => {});
  await crash({ job: [7] });
  await crash(held);
  await crash(watched.add('large', { text: 'x'.repeat(2000) }));
  assert.deepEqual(await watched.survivors(), []);
  const tags = worker.snapshot().crashes.map(({ messages }) => messages[0].tag);
  assert.deepEqual(tags, [{ job: [7] }, held, undefined]);
});

test('a proxy keeps its functions for only so many names', async (t) => {
  const [api, watched] = [plainRuntime(t).proxy('key'), new Watched()];
  for (let index = 0; index < 1000; index++) assert.equal(api[index], api[index]);
  watched.add('function', api.add);
  assert.deepEqual([await watched.survivors(), await api.add(1, 2)], [[], 3]);
});

test('unread output stays whole, and does not keep a buffer for each line', async (t) => {
  const worker = await startWorker(t, { driver: 'thread', stdio: 'pipe' });
  const watched = new Watched();
  const { stdout } = worker;
  const push = stdout.push.bind(stdout);
  stdout.push = (chunk) =>
    push(chunk && stdout.readableLength < 1000 ? watched.add('chunk', chunk) : chunk);
  await runIn(worker, () => {
    for (let line = 0; line < 4000; line++) console.log(String(line).padEnd(99));
  });
  await worker.close();
  assert.deepEqual(await watched.survivors(), []);
  assert.deepEqual((await text(stdout)).trim().split(/\s+/), times(4000, String));
});
