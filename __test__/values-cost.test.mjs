// Small values that unfold into huge ones. Work out of proportion would pass a count of reads, or
// never end.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { failureOf, runIn, startWorker, times } from './support/index.mjs';
import { refused } from './support/values.mjs';

test('nothing after a function is read', async (t) => {
  const worker = await startWorker(t);
  let reads = 0;
  const rest = {
    get rows() {
      return ++reads;
    },
  };
  await assert.rejects(worker.send('echo', [() => {}, rest]), refused(/\[0\] is a function$/));
  assert.equal(reads, 0);
});

test('getters that branch without end are refused at the first branch', async (t) => {
  const worker = await startWorker(t);
  let turns = 0;
  const tree = () => ({
    get left() {
      return tree();
    },
    get right() {
      assert.ok(++turns < 100);
      return tree();
    },
  });
  await assert.rejects(worker.send('echo', tree()), refused(/nested too deeply/));
  assert.equal(turns, 0);
});

test('a terabyte of the same string or the same memory is refused', async (t) => {
  const worker = await startWorker(t, { maxMessageBytes: 4 << 20 });
  const bytes = Buffer.alloc(10 << 18);
  const values = [
    Array(400_000).fill(bytes.toString('latin1')),
    new Error('', { cause: times(400_000, () => bytes.subarray()) }),
  ];
  for (const value of values)
    await assert.rejects(worker.send('echo', value), refused(/too large/));
});

test('the path is found in a huge sparse array, in extra properties and past sharing', async (t) => {
  const worker = await startWorker(t);
  const shared = times(100, () => 0).reduce((inner) => [inner, inner], []);
  const cases = [
    [Object.assign([1], { 4_000_000_000: () => {} }), /payload\[4000000000\] is a function$/],
    [Object.assign([1, 2], { save() {} }), /payload\.save is a function$/],
    [[shared, new WeakMap()], /payload\[1\] is an instance of WeakMap$/],
  ];
  for (const [value, why] of cases) await assert.rejects(worker.send('echo', value), refused(why));
});

test('an error may hold a huge sparse array', async (t) => {
  const worker = await startWorker(t);
  const source = `() => { throw Object.assign(new Error(), { byId: Object.assign([], { 4e9: 1 }) }) }`;
  const { byId } = await failureOf(runIn(worker, source));
  assert.deepEqual(Object.entries(byId), [['4000000000', 1]]);
});

for (const [title, fields] of [
  ['all can be sent', '{ request: { config } }'],
  ['some cannot be sent', '{ config, retry() {} }'],
]) {
  test(`what many errors share is not read for each, when of their fields ${title}`, async (t) => {
    const worker = await startWorker(t);
    const source = `() => {
      let reads = 0;
      const config = { get reads() { return ++reads; } };
      const errors = Array.from({ length: 200 }, () => Object.assign(new Error(), ${fields}));
      throw new AggregateError(errors);
    }`;
    const { errors } = await failureOf(runIn(worker, source));
    const { reads } = errors[199].config ?? errors[199].request.config;
    assert.ok(reads < 10, `it was read ${reads} times`);
  });
}
