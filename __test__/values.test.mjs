import assert from 'node:assert/strict';
import { createSecretKey } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { test } from 'node:test';

import fc from 'fast-check';

import {
  DRIVERS,
  failureOf,
  needsProc,
  runIn,
  scratch,
  startWorker,
  until,
} from './support/index.mjs';
import { oddArrays, places, refused, runs, sharedViews, spell } from './support/values.mjs';

const anyString = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary', maxLength: 80, size: 'max' }),
  fc.string({ unit: fc.nat(0xffff).map((unit) => String.fromCharCode(unit)) }),
  fc.string({
    unit: fc.nat(0xff).map((unit) => String.fromCharCode(unit)),
    maxLength: 70,
    size: 'max',
  }),
  fc.constantFrom('\ud800', '\ufeffstart', 'x'.repeat(9000)),
);
const anyKey = fc.oneof(
  anyString,
  fc.constantFrom('__proto__', 'toString', '0', '10', 'a', 'b', 'length'),
);
const primitives = [
  anyString,
  fc.double(),
  fc.integer(),
  fc.boolean(),
  fc.bigInt(),
  fc.constantFrom(null, undefined, -0),
];
const plain = {
  key: anyKey,
  values: primitives,
  withDate: true,
  withMap: true,
  withSet: true,
  maxDepth: 4,
};
const exotic = {
  ...plain,
  withBoxedValues: true,
  withNullPrototype: true,
  withSparseArray: true,
  withTypedArray: true,
  values: [
    ...primitives,
    fc.constantFrom(/a+/gu, new RangeError('inner'), new DataView(new ArrayBuffer(8), 2, 3)),
  ],
};

test('every codec path agrees with structuredClone', async (t) => {
  const worker = await startWorker(t);
  const withRepeats = fc.tuple(fc.object(plain), fc.anything(plain)).map(([shared, other]) => {
    const value = { shared, list: [other, shared] };
    return Object.assign(value, { self: value });
  });
  const manyShapes = fc.array(fc.dictionary(fc.constantFrom(...'abcdef'), fc.nat()), {
    maxLength: 80,
    size: 'max',
  });
  for (const values of [fc.anything(plain), fc.anything(exotic), withRepeats, manyShapes]) {
    const arrives = async (value) => {
      assert.deepEqual(spell(await worker.send('echo', value)), spell(structuredClone(value)));
    };
    await fc.assert(fc.asyncProperty(values, arrives), runs);
  }
});

test('odd arrays and views arrive as structuredClone has them, or both refuse', async (t) => {
  const worker = await startWorker(t);
  const outcomes = { arrived: 0, refused: 0 };
  const agrees = async (inner, { wrap }) => {
    const value = wrap(inner);
    let clone;
    try {
      clone = structuredClone(value);
    } catch {
      outcomes.refused++;
      return assert.rejects(worker.send('echo', value), refused(/: payload\S*( key\S*)* is a /));
    }
    outcomes.arrived++;
    assert.deepEqual(spell(await worker.send('echo', value)), spell(clone));
  };
  const items = fc.oneof(fc.nat(), fc.constant(undefined), fc.anything({ ...exotic, maxDepth: 1 }));
  for (const values of [oddArrays(items), sharedViews])
    await fc.assert(fc.asyncProperty(values, places, agrees), runs);
  assert.ok(outcomes.arrived > runs.numRuns && outcomes.refused > runs.numRuns / 20);

  const hiddenAndExtra = Object.defineProperty(Object.assign([1, 2], { extra: 3 }), 0, {
    enumerable: false,
  });
  await agrees(hiddenAndExtra, { wrap: (value) => value });
});

test('a DOMException arrives as one, wherever it is', async (t) => {
  const worker = await startWorker(t);
  const names = fc.constantFrom('AbortError', 'TimeoutError', 'Error', 'Unlisted');
  const arrives = async (message, name, cause, { wrap }) => {
    const exception = new DOMException(message, { name, cause });
    const value = [wrap(exception), exception];
    // Node 20 clones it as `{}`, so the expected value is made around an error that stands in.
    const standIn = new Error('stands in', { cause });
    const expected = structuredClone([wrap(standIn), standIn]);
    Object.setPrototypeOf(expected[1], DOMException.prototype);
    for (const key of ['name', 'message', 'code', 'stack'])
      Object.defineProperty(expected[1], key, { value: exception[key] });
    assert.deepEqual(spell(await worker.send('echo', value)), spell(expected));
  };
  const causes = fc.anything({ ...plain, maxDepth: 1 });
  await fc.assert(fc.asyncProperty(anyString, names, causes, places, arrives), runs);

  const inner = new DOMException('inner', 'DataError');
  const outer = await worker.send('echo', new DOMException('outer', { cause: inner }));
  assert.deepEqual(spell(outer.cause), spell(inner));
});

test('a DOMException that is thrown, or is the cause of an error, stays one', async (t) => {
  const worker = await startWorker(t);
  const error = await failureOf(
    runIn(worker, () => {
      const reason = Object.assign(new DOMException('late', 'TimeoutError'), { after: 5 });
      const tried = Object.assign([reason], { host: 'a' });
      throw Object.assign(new DOMException('stop', { name: 'AbortError', cause: reason }), {
        tried,
      });
    }),
  );
  assert.ok(error instanceof DOMException && error.cause instanceof DOMException);
  assert.deepEqual([error.name, error.message, error.code], ['AbortError', 'stop', 20]);
  assert.deepEqual([error.cause.name, error.cause.after], ['TimeoutError', 5]);
  assert.match(error.stack, /worker\.mjs/);
  assert.equal(error.tried[0], error.cause);
  assert.equal(error.tried.host, 'a');
});

const needsQuota = { skip: !globalThis.QuotaExceededError && 'this Node has no such class' };

test('a QuotaExceededError keeps its class and amounts', needsQuota, async (t) => {
  const worker = await startWorker(t);
  const sent = new globalThis.QuotaExceededError('full', { quota: 3 });
  const got = await worker.send('echo', sent);
  assert.deepEqual([spell(got), got.quota, got.requested], [spell(sent), 3, null]);
});

for (const execArgv of [[], ['--disallow-code-generation-from-strings']]) {
  test(`records that recur arrive whole, whatever their keys ${execArgv}`, async (t) => {
    const worker = await startWorker(t, { execArgv });
    const likeCode = fc.constantFrom('"', '\\', '\u2028', '${a}', '"]+process.exit()+["', '*/');
    const keyLists = fc.uniqueArray(fc.oneof(anyKey, likeCode), { maxLength: 6 });
    const arrives = async (keys, fields) => {
      const record = (row) =>
        Object.fromEntries(keys.map((key, index) => [key, fields[(row + index) % fields.length]]));
      // Enough of one shape for both sides to compile code for it, which the last two then meet.
      const rows = Array.from({ length: 300 }, (_, row) => record(row));
      for (const value of [rows, record(1), record(2)]) {
        assert.deepEqual(spell(await worker.send('echo', value)), spell(structuredClone(value)));
      }
      const unusual = Object.fromEntries(keys.map((key) => [key, /only V8 writes this/]));
      assert.deepEqual(spell(await worker.send('echo', unusual)), spell(structuredClone(unusual)));
    };
    const fields = fc.array(fc.oneof(...primitives), { minLength: 1, maxLength: 4 });
    await fc.assert(fc.asyncProperty(keyLists, fields, arrives), { ...runs, numRuns: 60 });
  });
}

test('Buffers of any size and position stay Buffers, with memory of their own', async (t) => {
  const worker = await startWorker(t);
  const sizes = fc.oneof(
    fc.nat(20),
    fc.constantFrom(8191, 8192, 32767, 32768, 70_000, 2 ** 21 + 1),
  );
  const arrives = async (lengths, other) => {
    const value = [...lengths.map((length, index) => Buffer.alloc(length, `${index}abc`)), other];
    const [reply] = await Promise.all([
      worker.send('echo', value),
      worker.send('echo', Buffer.alloc(70_000)),
    ]);
    assert.deepEqual(reply, value);
  };
  const others = fc.constantFrom('text', /forces the V8 path/);
  await fc.assert(fc.asyncProperty(fc.array(sizes, { maxLength: 4 }), others, arrives), {
    ...runs,
    numRuns: 60,
  });
});

for (const driver of DRIVERS) {
  test(`awkward values arrive as structuredClone has them, ${driver} driver`, async (t) => {
    const worker = await startWorker(t, { driver });
    const memory = new ArrayBuffer(32);
    const holeAndExtra = Object.assign([1, 2, 3], { extra: true });
    delete holeAndExtra[1];
    const values = [
      JSON.parse('{"__proto__": {"polluted": true}}'),
      holeAndExtra,
      [new Float64Array(memory, 8, 2), new Uint8Array(memory, 1, 3), memory],
      new (class Point {
        x = 1;
      })(),
      {
        get computed() {
          return 7;
        },
        [Symbol('ignored')]: 1,
      },
      // None of these is a platform object that hides its state.
      new (class BlockList {
        rules = ['mine'];
      })(),
      new (class Stream {
        title = 'live';
      })(),
      Object.assign(new EventEmitter(), { count: 1 }),
      statSync('.'),
      new Date(NaN),
      -(2n ** 200n),
      Array.from({ length: 300 }).reduce((inner) => ({ inner }), 'deep'),
    ];
    for (const value of values) {
      assert.deepEqual(spell(await worker.send('echo', value)), spell(structuredClone(value)));
    }
    assert.equal({}.polluted, undefined);
  });

  test(`what cannot be cloned refuses that call alone, ${driver} driver`, async (t) => {
    const worker = await startWorker(t, { driver });
    const neighbour = worker.send('held', 'fine');
    const values = [
      () => {},
      { deep: [Symbol('s')] },
      new WeakMap(),
      Promise.resolve(),
      new Proxy({}, {}),
    ];
    values.push(
      new URL('file:///a'),
      [new Blob(['a'])],
      createSecretKey('a'),
      new SharedArrayBuffer(1),
    );
    for (const value of values) {
      await assert.rejects(
        worker.send('echo', value),
        refused(/The payload of 'echo' cannot be sent/),
      );
    }
    await assert.rejects(
      runIn(worker, () => ({ method() {} })),
      refused(/The result of 'run' cannot be sent/),
    );
    await assert.rejects(
      runIn(worker, () => Symbol('s')),
      refused(/Symbol\(s\) could not be cloned/),
    );
    const tooDeep = Array.from({ length: 200_000 }).reduce((inner) => [inner], 0);
    await assert.rejects(worker.send('echo', tooDeep), refused(/nested too deeply/));
    await worker.send('open');
    assert.equal((await neighbour).value, 'fine');
  });
}

test('maxMessageBytes refuses a larger payload or result', async (t) => {
  const worker = await startWorker(t, { maxMessageBytes: 1000 });
  assert.equal((await worker.send('echo', Buffer.alloc(1000))).length, 1000);
  for (const value of [
    Buffer.alloc(1001),
    'x'.repeat(1e6),
    new Float64Array(1e6),
    Array(1e4).fill(1),
  ]) {
    await assert.rejects(
      worker.send('echo', value),
      refused(/payload of 'echo' is too large: maxMessageBytes is 1000/),
    );
  }
  await assert.rejects(
    runIn(worker, () => Buffer.alloc(1e7)),
    refused(/result of 'run' is too large/),
  );
  await assert.rejects(
    runIn(worker, () => Promise.reject('x'.repeat(1e7))),
    refused(/error of 'run' is too large/),
  );
  assert.equal(worker.snapshot().totals.crashes, 0);
});

test('a getter may send while its own message is being encoded', async (t) => {
  const worker = await startWorker(t);
  let inner;
  const outer = {
    before: 'a',
    get middle() {
      inner = worker.send('echo', { other: 'message' });
      return 'b';
    },
    after: 'c',
  };
  assert.deepEqual(await worker.send('echo', outer), { before: 'a', middle: 'b', after: 'c' });
  assert.deepEqual(await inner, { other: 'message' });
});

test('a 100 MB message streams through', async (t) => {
  const worker = await startWorker(t);
  const bytes = Buffer.alloc(100e6, 'seven77');
  assert.ok((await worker.send('echo', bytes)).equals(bytes));
});

test('a reply of corrupt bytes rejects its call, or is some value, and harms no other', async (t) => {
  const { write } = scratch(t);
  // The worker's encoder is made to write a wrong byte, which no channel check can notice.
  const hook = write(
    'expose-writer.cjs',
    `const { prototype } = require('node:module');
    const { _compile } = prototype;
    prototype._compile = function (code, file, ...rest) {
      if (file.endsWith('sturdy-preload.cjs')) code += 'globalThis.Writer = Writer;';
      return _compile.call(this, code, file, ...rest);
    };`,
  );
  const script = write(
    'corrupts.cjs',
    `const api = require(${JSON.stringify(createRequire(import.meta.url).resolve('sturdy-workers'))});
    const { seal } = Writer.prototype;
    api.startWorkerServer({
      echo({ value, damage = [] }) {
        Writer.prototype.seal = function () {
          for (const [at, byte] of damage) this.bytes[at % this.length] = byte;
          seal.call(this);
        };
        return value;
      },
    });`,
  );
  const env = { NODE_OPTIONS: `--require ${JSON.stringify(hook)}` };
  const worker = await startWorker(t, { script, env });
  let refusals = 0;
  const survives = async (value, damage) => {
    await worker.send('echo', { value, damage }).catch((error) => {
      assert.match(`${error.name}: ${error.message}`, /^WorkerMessageError: .* cannot be read/);
      refusals++;
    });
    assert.deepEqual(spell(await worker.send('echo', { value })), spell(structuredClone(value)));
  };
  const damage = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(20), fc.nat(255))), { minLength: 1 });
  await fc.assert(fc.asyncProperty(fc.object(plain), damage, survives), runs);
  assert.ok(refusals > runs.numRuns / 4);
});

test('a collection frees all the memory of a huge message', needsProc, async (t) => {
  const worker = await startWorker(t, { execArgv: ['--expose-gc'] });
  const residentKb = () =>
    Number(readFileSync(`/proc/${worker.pid}/status`, 'utf8').match(/VmRSS:\s*(\d+)/)[1]);
  const before = residentKb();
  await worker.send('echo', Buffer.alloc(100e6, 1));
  await runIn(worker, '() => gc()');
  await until(() => residentKb() < before + 50_000);
});
