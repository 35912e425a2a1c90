// The codec has quick forms for some values. They must change neither a value nor what fits.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { startWorker, times } from './support/index.mjs';
import { refused, spell } from './support/values.mjs';

const withKeys = (count, key) => Object.fromEntries(times(count, (index) => [key(index), true]));

class Point {
  x = 1;
}

test('a value whose quick form is too large is sent in a smaller one', async (t) => {
  const worker = await startWorker(t, { maxMessageBytes: 256 << 10 });
  const point = new Point();
  const values = {
    'wide rows': times(5000, () => withKeys(40, (index) => `column_number_${index}`)),
    'similar keys': times(20_000, (id) => ({ [`field_${id % 8}_of_the_event`]: true, id })),
    'integers and a fraction': [...times(50_000, Number), 0.5],
    'a dictionary': withKeys(30_000, (index) => `k${index}`),
    'ASCII and a euro sign': `${'a'.repeat(250_000)}€`,
  };
  for (const [name, value] of Object.entries(values))
    assert.deepEqual(await worker.send('echo', value), structuredClone(value), name);
  // Only V8's form of this fits.
  assert.equal(
    await worker.send(
      'pid',
      times(100_000, () => point),
    ),
    worker.pid,
  );
  await assert.rejects(worker.send('echo', times(300_000, Number)), refused(/too large/));
});

test('many small parts do not use up maxMessageBytes', async (t) => {
  const worker = await startWorker(t, { maxMessageBytes: 2500 });
  const values = {
    'like objects': times(700, () => ({ a: true })),
    'a dictionary': withKeys(300, (index) => `k${index + 100}`),
    'unlike objects': times(650, (index) => ({ [String.fromCharCode(97 + (index % 16))]: true })),
    'lone surrogates': times(300, () => '\ud800'),
    'a RegExp beside a Buffer': [/a/, Buffer.alloc(2400)],
  };
  for (const [name, value] of Object.entries(values))
    assert.deepEqual(await worker.send('echo', value), value, name);
});

test('an object is sent as what it is, whatever its prototype', async (t) => {
  const worker = await startWorker(t);
  await worker.send('echo', [new Point()]);
  for (const prototype of [null, Point.prototype]) {
    const disguise = (value) => [Object.setPrototypeOf(value, prototype)];
    for (const fields of [{}, { extra: 1 }]) {
      for (const value of [new Map([[1, 2]]), new Set([1]), new Date(1), /a/, Uint8Array.of(1)]) {
        const sent = disguise(Object.assign(value, fields));
        assert.deepEqual(spell(await worker.send('echo', sent)), spell(structuredClone(sent)));
      }
    }
    await assert.rejects(worker.send('echo', disguise(new WeakMap())), refused(/cannot be sent/));
  }
  const segments = new Intl.Segmenter().segment('ab');
  await assert.rejects(worker.send('echo', [segments]), refused(/cannot be sent/));
});

test('long lists of numbers and large dictionaries arrive exact', async (t) => {
  const worker = await startWorker(t);
  const numbers = () => times(300, Number);
  const dictionary = withKeys(
    100,
    (index) => ['', '__proto__', '7', '\ud800'][index] ?? `é${index}`,
  );
  dictionary.self = dictionary;
  const values = [
    [...numbers(), -0],
    [...numbers(), NaN, 2 ** 31],
    Object.assign(numbers(), { 302: 1 }),
    Object.assign(numbers(), { extra: 1 }),
    Object.defineProperty(numbers(), 5, { enumerable: false }),
    [dictionary, { ...dictionary }, { ...dictionary }],
  ];
  for (const value of values)
    assert.deepEqual(spell(await worker.send('echo', value)), spell(structuredClone(value)));
});

test('the strings of a dictionary arrive exact, whatever stands between them', async (t) => {
  const worker = await startWorker(t);
  const pieces = [
    '',
    'a',
    'é'.repeat(33),
    'b'.repeat(97),
    'c'.repeat(513),
    '語'.repeat(40),
    '\ud83d',
    '\ude00',
  ];
  const others = [1, null, { nested: withKeys(40, String) }, ['list']];
  for (const count of [33, 255, 256, 257, 600]) {
    for (const [run, kinds] of [
      [3, 8],
      [4, 4],
      [9, 8],
      [1000, 1],
      [1000, 4],
      [1000, 8],
    ]) {
      const entry = (id) => [
        `${pieces[id % kinds]}${id}.`,
        id % (run + 1) === run ? others[id % others.length] : pieces[(id * 3) % kinds],
      ];
      const value = [Object.fromEntries(times(count, entry)), 'after'];
      const reply = await worker.send('echo', value);
      assert.equal(JSON.stringify(reply), JSON.stringify(value), `${count}, ${run}, ${kinds}`);
    }
  }
});
