import assert from 'node:assert/strict';
import fs from 'node:fs';
import { relative } from 'node:path';
import { describe, test } from 'node:test';
import { pathToFileURL } from 'node:url';

import { startWorkerServer, WorkerStartError } from 'sturdy-workers';

import { copyDist } from './support/built.mjs';
import {
  DRIVERS,
  failureOf,
  fixture,
  isAlive,
  isWindows,
  needsProc,
  needsSignals,
  needsSpawnErrors,
  nextEvent,
  packageRoot,
  runHost,
  runIn,
  runNode,
  scratch,
  startWorker,
  until,
} from './support/index.mjs';

const LIBRARY = `require(${JSON.stringify(packageRoot)})`;
const SERVE = `${LIBRARY}.startWorkerServer({ echo: (value) => value, isMain: () => require.main === module })`;

for (const driver of DRIVERS) {
  describe(`starting, ${driver} driver`, () => {
    const failures = [
      ['a missing file', undefined, /no such file: .*script\.cjs/],
      ['a syntax error', 'let let = 1 +', /syntax error: SyntaxError/, /SyntaxError/],
      [
        'a throw while loading',
        'throw new Error("bad config")',
        /threw while loading: Error: bad config/,
        /bad config/,
      ],
      ['a missing dependency', 'require("not-there")', /threw while loading.*not-there/s],
      [
        'a script that never serves',
        'console.error("bye")',
        /exit code 0.*never called startWorkerServer/,
        /bye/,
      ],
      [
        'a bad handler',
        `${LIBRARY}.startWorkerServer({ a: 1 })`,
        /handlers\.a must be a function, but is 1/,
      ],
    ];
    for (const [what, source, message, stderr = /(?:)/] of failures) {
      test(`${what} is named`, async (t) => {
        const { write, path } = scratch(t);
        const script = source === undefined ? path('script.cjs') : write('script.cjs', source);
        const error = await failureOf(startWorker(t, { driver, script }));
        assert.ok(error instanceof WorkerStartError);
        assert.equal(error.code, 'ERR_WORKER_START');
        assert.match(error.message, message);
        assert.match(error.stderrTail, stderr);
      });
    }

    test('a script that spins while loading is timed out and ended', async (t) => {
      const script = scratch(t).write('script.cjs', 'for (;;);');
      const starting = startWorker(t, { driver, script, timeout: { WORKER_STARTUP: 300 } });
      await assert.rejects(starting, /timed out, and never called startWorkerServer\(\).*300 ms/);
    });

    test('odd paths load, in every notation', async (t) => {
      const { write } = scratch(t);
      const path = write('a b#c%20d 漢字.cjs', SERVE);
      for (const script of [
        path,
        relative('.', path),
        pathToFileURL(path),
        pathToFileURL(path).href,
      ]) {
        const worker = await startWorker(t, { driver, script });
        assert.equal(worker.name, 'a b#c%20d 漢字.cjs');
        assert.equal(await worker.send('isMain'), true);
      }
    });

    test(
      'an ES module loads through a symlink',
      { skip: isWindows && 'symlinks need a privilege' },
      async (t) => {
        const script = scratch(t).path('link #1.mjs');
        fs.symlinkSync(fixture('worker.mjs'), script);
        assert.equal(await (await startWorker(t, { driver, script })).send('echo', 1), 1);
      },
    );

    test('no message is lost while a slow script loads', async (t) => {
      const script = scratch(t).write(
        'slow.cjs',
        `setTimeout(() => ${LIBRARY}.startWorkerServer({ echo: (value) => value, die: () => process.exit(1) }), 1000)`,
      );
      const worker = await startWorker(t, { driver, script });
      await assert.rejects(worker.send('die'));
      assert.equal(worker.state, 'starting');
      assert.deepEqual(await Promise.all([worker.send('echo', 1), worker.send('echo', 2)]), [1, 2]);
    });

    test('what the script emits right after starting reaches the first listener', async (t) => {
      const script = scratch(t).write(
        'eager.cjs',
        `${SERVE}.then((server) => server.emit('hello'))`,
      );
      assert.equal(await nextEvent(await startWorker(t, { driver, script }), 'message'), 'hello');
    });
  });
}

test('startWorkerServer outside a worker says what to do', async () => {
  await assert.rejects(startWorkerServer({}), /Run the host program, not the worker script/);
});

test('cwd is used, and a missing one is named', needsSpawnErrors(), async (t) => {
  const { dir, path } = scratch(t);
  assert.equal(await runIn(await startWorker(t, { cwd: dir }), () => process.cwd()), dir);
  await assert.rejects(
    startWorker(t, { cwd: path('gone') }),
    /WorkerStartError.*working directory.*gone.*does not exist/,
  );
  await assert.rejects(startWorker(t, { cwd: process.execPath }), /cwd.*is not a directory/);
});

test(
  'a cwd deleted later gives start errors, with backoff',
  needsSpawnErrors({ skip: isWindows && 'a directory in use cannot be deleted' }),
  async (t) => {
    const { path, remove } = scratch(t);
    fs.mkdirSync(path('cwd'));
    const worker = await startWorker(t, {
      cwd: path('cwd'),
      restart: { maxCrashes: 3, delayMs: 40 },
    });
    remove('cwd');
    await assert.rejects(worker.send('die'));
    const error = await failureOf(worker.send('echo', 1));
    assert.equal(error.code, 'ERR_WORKER_CRASH_LOOP');
    assert.match(error.cause.message, /working directory.*does not exist/);
    const times = worker.snapshot().crashes.map(({ at }) => at);
    assert.equal(times.length, 4);
    assert.ok(times[3] - times[1] >= 40 + 80 - 2);
  },
);

const FEW_DESCRIPTORS = {
  command: 'sh',
  flags: ['-c', 'ulimit -n 128; exec "$@"', 'sh', process.execPath],
};

test('running out of descriptors gives a start error, and passes', needsSignals, async (t) => {
  const main = async ({ createWorker }, script) => {
    const fs = require('node:fs');
    const worker = await createWorker({
      script,
      restart: { maxCrashes: Infinity, delayMs: 20, maxDelayMs: 20 },
    });
    const hoard = [];
    const exhaust = () => {
      try {
        for (;;) hoard.push(fs.openSync('/dev/null'));
      } catch {}
    };
    console.log('started');
    exhaust();
    console.log(await createWorker({ script }).catch((error) => `${error.name}: ${error.message}`));
    console.log(await worker.reload().catch((error) => `${error.name}: ${error.message}`));
    hoard.forEach((fd) => fs.closeSync(fd));
    await worker.reload();
    console.log(await worker.send('echo', 'recovered'));
  };
  const { stdout, stderr } = await runHost(t, main, FEW_DESCRIPTORS).ended;
  assert.match(
    stdout,
    /^started\n(WorkerStartError: .*(Too many open files|No file descriptors available).*\n){2}recovered\n$/,
    stderr,
  );
});

test('so does the first worker of a host that has no descriptor left', needsSignals, async (t) => {
  const main = async ({ createWorker }, script) => {
    const fs = require('node:fs');
    const hoard = [];
    try {
      for (;;) hoard.push(fs.openSync('/dev/null'));
    } catch {}
    const error = await createWorker({ script }).catch(String);
    hoard.forEach((fd) => fs.closeSync(fd));
    console.log(error);
    console.log(await (await createWorker({ script })).send('echo', 'recovered'));
  };
  const { stdout, stderr } = await runHost(t, main, FEW_DESCRIPTORS).ended;
  assert.match(stdout, /^WorkerStartError: .*could not start: EMFILE.*\nrecovered\n$/, stderr);
});

test('a host that cannot load the rest of the package ends the worker it began', async (t) => {
  const { dir, path } = scratch(t);
  copyDist(dir);
  fs.rmSync(path('sturdy-host.cjs'));
  const options = JSON.stringify({ script: fixture('worker.mjs') });
  const program = `require('./index.cjs').createWorker(${options}).catch((error) => console.log(String(error)))`;
  // The worker inherits stdout, so this also waits for its end.
  const { stdout, code } = await runNode(t, ['-e', program], { cwd: dir }).ended;
  assert.match(stdout, /^WorkerStartError: .*could not start: .*sturdy-host\.cjs/);
  assert.equal(code, 0);
});

describe('flags of the host', () => {
  const report = async ({ createWorker }, script) => {
    const worker = await createWorker({ script });
    const seen = await worker.send(
      'run',
      '() => [process.execArgv, process.argv.length, globalThis.preloaded]',
    );
    console.log(`seen ${JSON.stringify(seen)}`);
  };
  const program = (library) =>
    `void (${report})(${library}, ${JSON.stringify(fixture('worker.mjs'))})`;
  const ways = {
    '-e': () => ['-e', program(LIBRARY)],
    '-p': () => ['-p', program(LIBRARY)],
    '--eval=': () => [`--eval=${program(LIBRARY)}`],
    '--input-type': () => [
      '--input-type',
      'module',
      '-e',
      program("await import('sturdy-workers')"),
    ],
    '--inspect': (file) => ['--inspect=127.0.0.1:0', file],
    '--watch': (file) => ['--watch', file],
    '--test': (file) => ['--test', '--test-reporter', 'tap', file],
  };
  for (const [way, argsFor] of Object.entries(ways)) {
    test(`${way} is not inherited, while loader and heap flags are`, async (t) => {
      const { write } = scratch(t);
      const kept = [
        '--max-old-space-size=200',
        '--require',
        write('preload.cjs', 'globalThis.preloaded = true'),
      ];
      const { output, child, ended } = runNode(t, [
        ...kept,
        ...argsFor(write('host.cjs', program(LIBRARY))),
      ]);
      await until(() => /seen .*\n/.test(output.stdout) || child.exitCode !== null);
      if (way === '--watch') child.kill();
      const { stdout, stderr } = await ended;
      const seen = stdout.match(/seen .*/g);
      assert.equal(seen?.length, 1, stderr);
      const [flags, argumentCount, preloaded] = JSON.parse(
        seen[0].slice(5).replaceAll('\\\\', '\\'.repeat(way === '--test' ? 1 : 2)),
      );
      assert.deepEqual([argumentCount, preloaded], [2, true]);
      assert.ok(flags.includes(kept[0]));
      assert.deepEqual(
        flags.filter((flag) => /^-(e|p|-(eval|input-type|inspect|watch|test))/.test(flag)),
        [],
      );
      assert.ok((stderr.match(/Debugger listening/g) ?? []).length <= 1);
    });
  }

  test('threads start although the host has --max-old-space-size', async (t) => {
    const main = async ({ createWorker }, script) => {
      const worker = await createWorker({ script, driver: 'thread' });
      console.log(await worker.send('echo', 'fine'));
    };
    const { stdout, stderr } = await runHost(t, main, {
      flags: ['--max-old-space-size=300', '--expose-gc'],
    }).ended;
    assert.equal(stdout, 'fine\n', stderr);
  });
});

test('a failed start leaves no process', needsProc, async (t) => {
  const { write, log, path } = scratch(t);
  const script = write(
    'idle.cjs',
    `require('fs').writeFileSync(${JSON.stringify(path('log'))}, String(process.pid)); setInterval(() => {}, 1e3)`,
  );
  await assert.rejects(
    startWorker(t, { script, timeout: { WORKER_STARTUP: 3000 } }),
    WorkerStartError,
  );
  assert.equal(isAlive(Number(log()[0])), false);
});

test('errors keep their classes when the module cache is cleared before the first start', async (t) => {
  const main = async ({ createWorker, WorkerCrashedError }, script) => {
    for (const file of Object.keys(require.cache)) delete require.cache[file];
    const worker = await createWorker({ script });
    console.log(
      String((await worker.send('die').catch((error) => error)) instanceof WorkerCrashedError),
    );
  };
  assert.equal((await runHost(t, main).ended).stdout, 'true\n');
});
