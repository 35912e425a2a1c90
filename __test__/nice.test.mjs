// `nice`. What the host gains by it is measured in bench/.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { getPriority } from 'node:os';
import { test } from 'node:test';

import {
  gone,
  hostProgram,
  needsProc,
  runHost,
  runIn,
  startPool,
  startWorker,
} from './support/index.mjs';
import { needsTerminal, openTerminal } from './support/shell.mjs';

const needsUsualPriority = {
  skip: needsProc.skip || (getPriority() !== 0 && 'the tests run with nice'),
};
/** It reads the main thread's file, since qemu makes up most of a program's own `/proc/PID/stat`. */
const sessionOf = (pid) =>
  fs.readFileSync(`/proc/${pid}/task/${pid}/stat`, 'utf8').split(') ')[1].split(' ')[3];

test("every thread is lowered, in the host's session", needsUsualPriority, async (t) => {
  const pool = await startPool(t, { size: 2, nice: 7 });
  await pool.reload();
  for (const pid of await pool.broadcast('pid')) {
    const threads = fs.readdirSync(`/proc/${pid}/task`).map(Number);
    assert.deepEqual(new Set(threads.map((thread) => getPriority(thread))), new Set([7]));
    assert.equal(sessionOf(pid), sessionOf(process.pid));
  }
  assert.equal(getPriority(), 0);
});

test('its subprocesses still end with it', async (t) => {
  const worker = await startWorker(t, { nice: 1 });
  const pid = await runIn(
    worker,
    "() => spawn(process.execPath, ['-e', 'setTimeout(() => {}, 9e4)']).pid",
  );
  await worker.close();
  await gone(pid);
});

test(
  "it counts from the host's priority, and warns once if there is none lower",
  needsUsualPriority,
  async (t) => {
    const main = async ({ createPool }, script) => {
      const os = require('node:os');
      for (const hosts of [2, 19]) {
        os.setPriority(hosts);
        const pool = await createPool({
          script,
          size: 2,
          nice: 1,
          timeout: { WORKER_STARTUP: 60_000 },
        });
        console.log(os.getPriority(pool.pid));
        await pool.close();
      }
    };
    const { stdout, stderr } = await runHost(t, main).ended;
    assert.match(stdout, /^3\n/);
    assert.equal(
      stderr.match(/without its option 'nice'.*lowest priority already/g)?.length,
      1,
      stderr,
    );
  },
);

test("it is out of reach of the host's terminal", needsTerminal, async (t) => {
  const main = async ({ createWorker }, script) => {
    const worker = await createWorker({ script, nice: 1 });
    require('node:fs').openSync('/dev/tty');
    console.log(
      await worker.send('run', "() => fs.openSync('/dev/tty')").catch(({ code }) => code),
    );
  };
  const env = { NODE: process.execPath, PROGRAM: hostProgram(main) };
  const host = openTerminal(t, '"$NODE" -e "$PROGRAM"', env);
  assert.match((await host.ended).stdout, /^ENXIO/);
});

test('a bad value and the thread driver are refused', async (t) => {
  for (const nice of [-1, 20, 1.5])
    await assert.rejects(startWorker(t, { nice }), /RangeError: options\.nice .*from 0 to 19/);
  await assert.rejects(
    startWorker(t, { nice: 1, driver: 'thread' }),
    /options\.nice is 1.*priority/,
  );
});
