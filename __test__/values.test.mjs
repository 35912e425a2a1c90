import assert from 'node:assert/strict';
import { createSecretKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';

import fc from 'fast-check';

import { DRIVERS, needsProc, runIn, scratch, startWorker, until } from './support/index.mjs';

const coreBundle = join(
  createRequire(import.meta.url).resolve('sturdy-workers'),
  '../sturdy-core.cjs',
);
const refused = (message) => ({ name: 'WorkerMessageError', code: 'ERR_WORKER_MESSAGE', message });
const runs = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 400) };

/** Spells a value out in full, with key order, holes, view offsets and which objects are the same. */
function spell(value, seen = new Map()) {
  if (typeof value !== 'object' || value === null) return value;
  if (seen.has(value)) return { sameAs: seen.get(value) };
  seen.set(value, seen.size);
  const kind = Object.getPrototypeOf(value).constructor.name;
  if (value instanceof ArrayBuffer) return [kind, Buffer.from(value).toString('hex')];
  if (ArrayBuffer.isView(value))
    return [kind, value.byteOffset, value.byteLength, spell(value.buffer, seen)];
  if (value instanceof Error) return [kind, value.message, value.stack];
  const inner = value instanceof Map || value instanceof Set ? [...value.entries()].flat() : [];
  const primitive = /^(Date|Number|String|Boolean|BigInt)$/.test(kind)
    ? value.valueOf()
    : undefined;
  const own = Object.entries(value).flat();
  const extra = Array.isArray(value) ? value.length : value instanceof RegExp && String(value);
  return [kind, primitive, extra, [...inner, ...own].map((item) => spell(item, seen))];
}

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
  const script = write(
    'corrupts.cjs',
    `const { api, Writer } = require(${JSON.stringify(coreBundle)});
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
  const worker = await startWorker(t, { script });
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

test('an idle worker gives back the memory of a huge message', needsProc, async (t) => {
  const worker = await startWorker(t);
  const residentKb = () =>
    Number(readFileSync(`/proc/${worker.pid}/status`, 'utf8').match(/VmRSS:\s*(\d+)/)[1]);
  const before = residentKb();
  await worker.send('echo', Buffer.alloc(100e6, 1));
  await until(() => residentKb() < before + 50_000);
});
