// Where a worker hung, exited or filled its memory.

import assert from 'node:assert/strict';
import { availableParallelism } from 'node:os';
import { describe, test } from 'node:test';
import { isDeepStrictEqual } from 'node:util';

import { createWorker } from 'sturdy-workers';

import {
  AT_ONCE,
  collect,
  DRIVERS,
  failureOf,
  isWindows,
  nextEvent,
  roomy,
  runIn,
  scratch,
  startPool,
  startRuntime,
  startWorker,
  until,
} from './support/index.mjs';
import {
  assertNames,
  assertPlace,
  forEach,
  needsQuickStacks,
  placeOf,
  PLACES,
  startPlaces,
  timeOutInside,
} from './support/places.mjs';

const LIBRARY = JSON.stringify(import.meta.resolve('sturdy-workers'));
const HANGS = ['loop', 'backtrack', 'wait'];
const BLOCKED = ': the event loop was blocked, in ';

/** Resolves once the worker's stack shows that handler. */
const untilIn = (worker, name) =>
  until(async () => new RegExp(placeOf(name)).test((await worker.stacks())[0]?.stack));

for (const driver of DRIVERS) {
  describe(`${driver} driver`, () => {
    test('the watchdog names the line, in the error, the record and the log', async (t) => {
      const warnings = [];
      const logger = { debug() {}, info() {}, error() {}, warn: (...args) => warnings.push(args) };
      const worker = await startPlaces(t, { driver, unresponsiveAfterMs: roomy(100), logger });
      await forEach(HANGS, async (name) => {
        const error = await failureOf(worker.send(name));
        assertNames(error, name, 'diagnosis: unresponsive, in ');
        assert.equal(worker.snapshot().lastCrash.workerStack, error.workerStack);
        assert.equal(warnings.at(-1)[1].workerStack, error.workerStack);
      });
    });

    const quickStacks = (needs = {}) => (driver === 'process' ? needsQuickStacks(needs) : needs);

    test('a timeout names the line that blocks the event loop', quickStacks(), async (t) => {
      const worker = await startPlaces(t, { driver, name: 'slow', cancelGraceMs: 0 });
      await forEach(HANGS, async (name) => {
        await worker.send('echo');
        const { pid } = worker;
        const killed = nextEvent(worker, 'exit');
        const error = await timeOutInside(worker, name, 20);
        assertPlace((await killed).workerStack, new RegExp(placeOf(name)));
        assertNames(error, name, `timed out after 20 ms${BLOCKED}`);
        assert.deepEqual([error.pid, error.workerName], [pid, 'slow']);
      });
    });

    test('a timeout says that the handler was waiting, also while others run', async (t) => {
      const worker = await startPlaces(t, { driver });
      await forEach([false, true], async (isBusy) => {
        let error;
        void failureOf(worker.send('idle', undefined, { timeout: 50 })).then((it) => (error = it));
        await until(async () => (isBusy && (await worker.send('echo')), error));
        assertPlace(error.message, /50 ms: the handler was waiting, and the event loop was free$/);
        assert.equal(error.workerStack, undefined);
      });
    });

    test('a slow start, an exit and an uncaught error name their lines', async (t) => {
      const worker = await startPlaces(t, { driver });
      await forEach(
        [
          ['exit', 'exit'],
          ['throwLater', 'later'],
        ],
        async ([type, name]) => assertNames(await failureOf(worker.send(type)), name),
      );
      const start = (atLoad, timeout) =>
        failureOf(createWorker({ script: PLACES, driver, workerData: { atLoad }, timeout }));
      assertNames(await start('exit'), 'exit', 'The worker was in ');
      await forEach(['loop'], async (name) => {
        // On a busy machine the script may not have got that far.
        let error;
        for (let limit = 150; !error?.workerStack?.includes(name) && limit < 20_000; limit *= 2)
          error = await start(name, { WORKER_STARTUP: limit });
        assertNames(error, name);
      });
    });

    const skip = isWindows && driver === 'process' && 'Windows reports no abort';
    test('a full heap names the line that filled it', quickStacks({ skip }), async (t) => {
      const limit =
        driver === 'thread'
          ? { resourceLimits: { maxOldGenerationSizeMb: 48, maxYoungGenerationSizeMb: 4 } }
          : { execArgv: ['--max-old-space-size=48', '--max-semi-space-size=1'] };
      const worker = await startPlaces(t, { driver, ...limit });
      await forEach(['fill'], async (name) => {
        assertNames(await failureOf(worker.send(name)), name, 'diagnosis: out-of-memory, in ');
      });
    });

    test('a close names the line that holds it up', async (t) => {
      await forEach([false, true], async (drain) => {
        const worker = await startPlaces(t, { driver, shutdownTimeoutMs: 60 });
        const exits = collect(worker, 'exit');
        const failure = failureOf(worker.send('loop'));
        await untilIn(worker, 'loop');
        await worker.close({ drain });
        const limit = drain ? ', because [^:]*' : '';
        assertNames(await failure, 'loop', `^Worker closed${limit}${BLOCKED}`);
        assertPlace(exits[0].workerStack, new RegExp(placeOf('loop')));
      });
    });

    test('stacks() tells the busy from the idle, and disturbs no call', async (t) => {
      const pool = await startPool(t, { script: PLACES, driver, size: 2 });
      // A worker that is ready may still be running the end of its script.
      await pool.broadcast('echo');
      let result;
      void pool.send('wait', 1500, { affinity: 'a' }).then((value) => (result = value));
      const seen = [];
      await until(async () => (seen.push(await pool.stacks()), result));
      assert.equal(result, 'timed-out');
      // An early sample may find the handler on its way to the line.
      const atLine = new RegExp(`^    at ${placeOf('wait')}$`);
      const samples = seen.find((some) => some.some(({ stack }) => atLine.test(stack)));
      assert.ok(samples, JSON.stringify(seen));
      const { workers } = pool.snapshot();
      assert.deepEqual(
        samples.map(({ pid, workerIndex }) => [pid, workerIndex]),
        workers.map(({ pid, index }) => [pid, index]),
      );
      const [busy, idle] = samples.map(({ stack }) => stack).toSorted();
      assert.match(busy, atLine);
      assert.equal(idle, undefined);
      await pool.close();
      assert.deepEqual(await pool.stacks(), []);
    });
  });
}

test(
  'a timeout names a handler that yields, that floods its channel, or that runs generated code',
  needsQuickStacks(),
  async (t) => {
    const before = {
      compute: 'the worker was busy, in ',
      flood: BLOCKED,
      generated: `${BLOCKED}.*, called from `,
    };
    await forEach(Object.keys(before), async (name) => {
      const worker = await startPlaces(t);
      const error = await failureOf(
        worker.send(name, undefined, { timeout: 200, onProgress() {} }),
      );
      await worker.close();
      assertNames(error, name, before[name]);
    });
  },
);

test(
  'a loop that only awaits is found by its function',
  { skip: availableParallelism() < 2 && 'it needs a second core' },
  async (t) => {
    const worker = await startPlaces(t);
    void worker.send('poll').catch(() => {});
    await until(async () => /at poll \(/.test((await worker.stacks())[0].stack));
  },
);

test(
  'native code is named as such, with its caller once the worker is killed',
  needsQuickStacks(),
  async (t) => {
    const worker = await startPlaces(t, { unresponsiveAfterMs: roomy(200) });
    await forEach(['hash'], async (name) => {
      const timeout = await timeOutInside(worker, name, 100);
      assertPlace(timeout.message, /the event loop was blocked, in native code/);
      const crash = await failureOf(worker.send(name));
      if (isWindows) assertPlace(crash.message, /unresponsive, in native code$/);
      else assertNames(crash, name, 'unresponsive, in native code, called from ');
    });
  },
);

test(
  'maxMemoryMb names the line that was running',
  { skip: isWindows && 'the line is in native code' },
  async (t) => {
    const worker = await startPlaces(t, { maxMemoryMb: 250 });
    await forEach(['hoard'], async (name) => {
      const error = await failureOf(worker.send(name));
      assertNames(error, name, 'diagnosis: memory-limit, in .*');
    });
  },
);

test("a runtime's stacks() takes the key, and starts no worker", async (t) => {
  const runtime = startRuntime(t, { script: PLACES });
  await runtime.start('a');
  // A worker is ready a moment before its script has ended.
  const idle = [{ pid: runtime.pid('a'), stack: undefined }];
  await until(async () => isDeepStrictEqual(await runtime.stacks('a'), idle));
  assert.deepEqual([await runtime.stacks('b'), runtime.keys()], [[], ['a']]);
  await assert.rejects(runtime.stacks(), /The key must be a string/);
});

test('captureStacks: false leaves every place out', async (t) => {
  const worker = await startPlaces(t, { captureStacks: false, unresponsiveAfterMs: 300 });
  assert.deepEqual(await worker.stacks(), [{ pid: worker.pid, stack: undefined }]);
  for (const name of ['loop', 'exit', 'throwLater']) {
    const error = await failureOf(worker.send(name));
    assert.match(error.message, /diagnosis: [\w-]+( \(late\))?$/);
    assert.equal(error.workerStack, undefined);
  }
});

test('a stack is bounded and has no control characters', async (t) => {
  const worker = await startWorker(t);
  const error = await failureOf(
    runIn(worker, () => {
      const name = JSON.stringify(`\u001b[2J${'x'.repeat(100_000)}`);
      const deep = `const it = { ${name}(left) { left ? it[${name}](left - 1) : process.exit(1); } };`;
      new Function(`${deep} it[${name}](500);\n//# sourceURL=${'y'.repeat(5000)}`)();
    }),
  );
  assert.match(error.workerStack, /at \?\[2Jxxx/);
  assert.ok(error.workerStack.length <= 16 << 10 && error.message.length < 500);
  assert.doesNotMatch(error.stack, /[^\P{Cc}\n]/u);
});

test('frames are source-mapped where Node would map them', needsQuickStacks(), async (t) => {
  const { write } = scratch(t);
  // Generated line 3 is line 41 of the source.
  const map = JSON.stringify({
    version: 3,
    sources: ['src/w.ts'],
    names: [],
    mappings: ';;AAwCA',
  });
  write('w.map', map);
  const cases = [
    ['w.map', ['--enable-source-maps'], 'w.ts:41:1'],
    [`data:application/json;base64,${btoa(map)}`, ['--enable-source-maps'], 'w.ts:41:1'],
    ['w.map', [], 'w.mjs:3:'],
    ['missing.map', ['--enable-source-maps'], 'w.mjs:3:'],
  ];
  await forEach(cases, async ([url, execArgv, expected]) => {
    const script = write(
      'w.mjs',
      `import { startWorkerServer } from ${LIBRARY};\nstartWorkerServer({\n` +
        `loop() { for (;;); }, exit() { process.exit(1); } });\n//# source${''}MappingURL=${url}\n`,
    );
    const worker = await startPlaces(t, { script, execArgv });
    const errors = [await failureOf(worker.send('exit'))];
    errors.push(await failureOf(worker.send('loop', undefined, { timeout: 200 })));
    await worker.close();
    for (const { message } of errors) assertPlace(message, new RegExp(` \\(${expected}`));
  });
});

test('a large source map is applied in little memory', needsQuickStacks(), async (t) => {
  const { write } = scratch(t);
  // A million segments come before the one for the loop, on generated line 3.
  const mappings = `${'AAAA,'.repeat(1e6)}AAAA;;AAwCA`;
  const map = JSON.stringify({ version: 3, sources: ['w.ts'], names: [], mappings });
  write('w.map', map);
  await forEach(['w.map', `data:application/json;base64,${btoa(map)}`], async (url) => {
    // Turned on this late, Node does not read the map itself, which would hide a later peak.
    const script = write(
      'w.mjs',
      `import { startWorkerServer } from ${LIBRARY}; process.setSourceMapsEnabled(true);\n` +
        'startWorkerServer({ peak: () => process.resourceUsage().maxRSS / 1024,\n' +
        'wait() { Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 700); } });\n' +
        `//# source${''}MappingURL=${url}\n`,
    );
    const worker = await startPlaces(t, { script });
    const before = await worker.send('peak');
    let isDone = false;
    const call = worker.send('wait').finally(() => (isDone = true));
    let stack;
    await until(async () => (([{ stack }] = await worker.stacks()), isDone || /w\.ts/.test(stack)));
    await call;
    assertPlace(stack, /w\.ts:41:1/);
    const growth = (await worker.send('peak')) - before;
    assert.ok(growth < 8, `${growth} MiB`);
  });
});

test('the first stack in a large script names its line', needsQuickStacks(), async (t) => {
  const script = scratch(t).write(
    'bundle.mjs',
    `${`// ${'x'.repeat(40)}\n`.repeat(600_000)}import { startWorkerServer } from ${LIBRARY};\n` +
      'startWorkerServer({ loop(_, { progress }) { progress(); for (;;); } });',
  );
  const looks = [
    async (worker) => {
      await new Promise((onProgress) => worker.send('loop', 0, { onProgress }).catch(() => {}));
      return (await worker.stacks())[0].stack;
    },
    async (worker) => (await failureOf(worker.send('loop', 0, { timeout: 100 }))).workerStack,
  ];
  await forEach(looks, async (look) => {
    const worker = await startPlaces(t, { script });
    assertPlace(await look(worker), /at loop \(.*bundle\.mjs:600002:/);
    await worker.close();
  });
});

test('a place has a name, whatever its script is called', async (t) => {
  const worker = await startWorker(t, { restart: AT_ONCE });
  const names = {
    'http://localhost/shop/': 'shop',
    'http://localhost/cart?next=/': 'cart',
    '/': '<anonymous>',
    ' ': '<anonymous>',
  };
  await forEach(Object.entries(names), async ([file, name]) => {
    const code = `import('node:vm').then((vm) => vm.runInThisContext('process.exit(1)', '${file}'))`;
    const { message } = await failureOf(worker.send('run', `() => ${code}`));
    assertPlace(message, new RegExp(`, in ${name}:1:\\d+`));
  });
});

test('a runtime whose V8 is not tested gives no stack', async (t) => {
  await forEach([{ node: '99.0.0' }, { v8: '13.6.233.10-electron.0' }], async (versions) => {
    const pretend = `Object.defineProperty(process, 'versions', {
      value: { ...process.versions, ...${JSON.stringify(versions)} } });`;
    const NODE_OPTIONS = `--require ${JSON.stringify(scratch(t).write('pretend.cjs', pretend))}`;
    const worker = await startPlaces(t, { env: { NODE_OPTIONS }, unresponsiveAfterMs: roomy(200) });
    for (const [name, diagnosis] of [
      ['loop', 'unresponsive'],
      ['exit', 'exit'],
    ]) {
      const error = await failureOf(worker.send(name));
      assert.deepEqual([error.diagnosis, error.workerStack], [diagnosis, undefined]);
    }
  });
});
