import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { DRIVERS } from './support/index.mjs';
import { needsTerminal, runInTerminal } from './support/shell.mjs';

describe('in a terminal', needsTerminal, () => {
  test('neither writing under tostop nor a prompt stops a worker', async (t) => {
    const main = async ({ createWorker }, script) => {
      const worker = await createWorker({ script, timeout: 20_000 });
      const prompt = () => {
        console.log('written');
        const child = spawn('sh', ['-c', 'stty -echo < /dev/tty']);
        return new Promise((resolve) => child.on('exit', resolve));
      };
      console.log((await worker.send('run', String(prompt))) === 0 ? 'prompted' : 'refused');
      await worker.close();
    };
    assert.deepEqual(await runInTerminal(t, 'stty tostop; HOST', main), ['written', 'refused']);
  });

  test("however a worker ends, the terminal keeps the host's mode", async (t) => {
    const main = async ({ createWorker }, script) => {
      const endings = {
        close: (worker) => worker.close(),
        exit: (worker) => worker.send('die'),
        throw: (worker) => worker.send('die', 'throw'),
        signal: (worker) => worker.send('die', 'SIGTERM'),
      };
      for (const [name, end] of Object.entries(endings)) {
        const worker = await createWorker({ script, restart: { maxCrashes: 0 } });
        await worker.send('run', '() => process.stdout.isTTY');
        process.stdin.setRawMode(true);
        await end(worker).catch(() => {});
        await worker.close();
        const mode = require('node:child_process').execSync('stty -a < /dev/tty');
        process.stdin.setRawMode(false);
        console.log(name, mode.includes('-icanon') ? 'raw' : 'cooked');
      }
    };
    assert.deepEqual(await runInTerminal(t, 'HOST 2>/dev/null', main), [
      'close raw',
      'exit raw',
      'throw raw',
      'signal raw',
    ]);
  });

  for (const driver of DRIVERS) {
    test(`output has colours and a width, ${driver} driver`, async (t) => {
      const main = async ({ createWorker }, script, driver) => {
        const worker = await createWorker({ script, driver });
        const print = async () => {
          const { isatty } = await import('node:tty');
          for (const [log, stream, descriptor] of [
            [console.log, process.stdout, 1],
            [console.error, process.stderr, 2],
          ])
            log(stream.columns, String(stream.hasColors() && isatty(descriptor)));
        };
        await worker.send('run', String(print));
        await worker.close();
      };
      const line = '\u001B[33m91\u001B[39m true';
      assert.deepEqual(await runInTerminal(t, 'stty cols 91; HOST', main, driver), [line, line]);
    });

    test(`only the stream that reaches the terminal has colours, ${driver} driver`, async (t) => {
      const main = async ({ createWorker }, script, driver) => {
        for (const stdio of ['inherit', 'pipe']) {
          const worker = await createWorker({ script, driver, stdio });
          const ask = '() => [!!process.stdout.isTTY, !!process.stderr.isTTY].join()';
          console.error(stdio, await worker.send('run', ask));
          await worker.close();
        }
      };
      assert.deepEqual(await runInTerminal(t, 'HOST >/dev/null', main, driver), [
        'inherit false,true',
        'pipe false,false',
      ]);
    });
  }
});
