import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { stripVTControlCharacters } from 'node:util';

import { DRIVERS, runHost, scratch } from './support/index.mjs';
import { needsShell, needsTerminal, runInShell, runInTerminal } from './support/shell.mjs';

async function alternate({ createWorker }, script, { driver, width }) {
  const worker = await createWorker({ script, driver });
  const print = (width) => {
    for (let line = 0; line < 200; line++)
      console[line % 2 ? 'error' : 'log'](String(line).padEnd(width, '.'));
  };
  await worker.send('run', `() => (${print})(${width})`);
  console.log('200');
  await worker.close();
}

const IN_ORDER = Array.from({ length: 201 }, (_, line) => line);
// Node 20.18 prints console.error in red.
const numbers = (lines) => lines.map((line) => Number.parseInt(stripVTControlCharacters(line)));

for (const driver of DRIVERS) {
  describe(`stdout and stderr keep their order, ${driver} driver`, () => {
    test('in one file', needsShell, async (t) => {
      const log = scratch(t).path('log');
      await runInShell(t, `HOST >'${log}' 2>&1`, alternate, { driver, width: 0 }).ended;
      assert.deepEqual(numbers(fs.readFileSync(log, 'utf8').trimEnd().split('\n')), IN_ORDER);
    });

    test('in one terminal', needsTerminal, async (t) => {
      const lines = await runInTerminal(t, 'HOST', alternate, { driver, width: 0 });
      assert.deepEqual(numbers(lines), IN_ORDER);
    });
  });
}

test("a thread's output to a closed pipe does not end the host", needsShell, async (t) => {
  const main = async ({ createWorker }, script) => {
    const worker = await createWorker({ script, driver: 'thread' });
    for (let line = 0; line < 200; line++)
      await worker.send('run', "() => (console.log('.'.repeat(1000)), console.error('.'))");
    await worker.close();
  };
  const line = '(HOST 2>&1; echo "host $?" >&2) | true';
  const { stderr } = await runInShell(t, line, main).ended;
  assert.equal(stderr, 'host 0\n');
});

test('a process keeps the order in a pipe that fills up', needsShell, async (t) => {
  const input = { driver: 'process', width: 70_000 };
  const { stdout } = await runInShell(t, 'HOST 2>&1 | cat', alternate, input).ended;
  assert.deepEqual(numbers(stdout.trimEnd().split('\n')), IN_ORDER);
  assert.equal(stdout.length, 200 * 70_001 + 4);
});

test('merged output leaves the tail and the diagnosis as they are', needsShell, async (t) => {
  const main = async ({ createWorker }, script) => {
    const worker = await createWorker({ script, execArgv: ['--max-old-space-size=24'] });
    const fill = "() => (console.log('to stdout'), console.error('to stderr'), die('heap'))";
    const { diagnosis, stderrTail } = await worker.send('run', fill).catch((error) => error);
    await worker.close();
    console.log(`\nreport ${JSON.stringify({ diagnosis, stderrTail })}`);
  };
  const { stdout } = await runInShell(t, 'ulimit -c 0; HOST 2>&1', main).ended;
  const { diagnosis, stderrTail } = JSON.parse(stdout.match(/^report (.*)$/m)[1]);
  assert.equal(diagnosis, 'out-of-memory');
  assert.match(stderrTail, /^to stderr\n[^]*FATAL ERROR/);
  assert.deepEqual(stdout.match(/^(to \w+|FATAL ERROR)/gm), [
    'to stdout',
    'to stderr',
    'FATAL ERROR',
  ]);
});

test('piped output can be passed to a patched process.stdout.write', async (t) => {
  const main = async ({ createWorker }, script) => {
    process.stdout.write = (chunk) => process.stderr.write(`captured ${chunk}`);
    const worker = await createWorker({ script, stdio: 'pipe' });
    worker.stdout.on('data', (chunk) => process.stdout.write(chunk));
    await worker.send('run', "() => console.log('a line')");
    await worker.close();
  };
  const { stdout, stderr } = await runHost(t, main).ended;
  assert.deepEqual([stdout, stderr], ['', 'captured a line\n']);
});
