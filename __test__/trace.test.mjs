// The supervisor's trace, under NODE_DEBUG.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { runHost } from './support/index.mjs';

async function main({ createWorker }, script) {
  const secret = ['hunter', 2].join('');
  const worker = await createWorker({
    script,
    name: 'traced',
    stdio: 'ignore',
    workerData: { secret },
  });
  await worker.send('echo', secret, { meta: secret, tag: secret });
  const crash = `() => new Promise(() => setImmediate(() => {
    console.error('${secret}');
    throw new Error('${secret}');
  }))`;
  await worker.send('run', crash).catch(() => {});
  await worker.close();
}

test('the trace has the inputs and actions of a call and a crash, and none of their data', async (t) => {
  const { stderr } = await runHost(t, main, { env: { NODE_DEBUG: 'other,sturdy-workers' } }).ended;
  const steps = [
    '-> Launch(1)',
    '<- worker 1: Ready',
    '-> Tell(1, Run { call: 1,',
    '-> Record(Returned(1, Body(',
    '<- worker 1: Fatal(Body(',
    '-> Record(Rejected(2, Crashed {',
    '<- Close(Now)',
  ];
  let at = 0;
  for (const step of steps) {
    at = stderr.indexOf(step, at);
    assert.notEqual(at, -1, `${step} is missing or out of order in:\n${stderr}`);
  }
  for (const line of stderr.trimEnd().split('\n'))
    assert.match(line, /^STURDY-WORKERS \d+: traced [\d.]+ ms group 1 /);
  for (const form of ['hunter2', Buffer.from('hunter2').join(', ')])
    assert.ok(!stderr.includes(form), stderr);
  assert.doesNotMatch(stderr, /[\w+/]{60}/, 'an uncaught error travels as base64');
});

test('there is none unless it is asked for', async (t) => {
  assert.equal((await runHost(t, main, { env: { NODE_DEBUG: 'other' } }).ended).stderr, '');
});
