// Where a worker died in native code, and that saying so changes nothing else.

import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, test } from 'node:test';

import { buildFaultsAddon } from './support/addon.mjs';
import {
  failureOf,
  gone,
  isAlive,
  isEmulated,
  needsProc,
  needsSignals,
  nextEvent,
  notEmulated,
  roomy,
  runHost,
  scratch,
} from './support/index.mjs';
import {
  assertNames,
  assertPlace,
  forEach,
  needsQuickStacks,
  PLACES,
  startPlaces,
} from './support/places.mjs';

const inAddon = (name) => String.raw`, in ${name} \(faults\.node\)`;

function withAddon(t) {
  return { workerData: { addon: buildFaultsAddon(scratch(t).dir) } };
}

const FAULTS = {
  write_to_null: 'SIGSEGV',
  not_exported: 'SIGSEGV',
  copy_to_null: 'SIGSEGV',
  recurse: 'SIGSEGV',
  read_past_file: process.platform === 'darwin' ? undefined : 'SIGBUS',
  divide_by_zero: 'SIGFPE',
  bad_instruction: 'SIGILL',
  give_up: 'SIGABRT',
};
/** musl's own functions have no tables to unwind them by. */
const isGlibc = process.report.getReport().header.glibcVersionRuntime !== undefined;
const needsGlibc = { skip: !isGlibc && 'the addon does this with functions of glibc' };
const IN_LIBC = ['copy_to_null', 'give_up'];
/** Node raises it again from its own handler, and qemu does not show it as pending. */
const SIGSEGV_IS_LOST = 'a SIGSEGV ends the process before its report';
const canBeNamed = (signal) => signal && !(isEmulated && signal === 'SIGSEGV');

describe('native faults', needsSignals, () => {
  test('each names its library, its symbol and its caller, and keeps its signal', async (t) => {
    const worker = await startPlaces(t, withAddon(t));
    await forEach(
      Object.entries(FAULTS).filter(([, signal]) => canBeNamed(signal)),
      async ([name, signal]) => {
        const error = await failureOf(worker.send('native', name));
        assert.deepEqual(error.reason, { type: 'exit', code: null, signal }, name);
        const isHidden = process.platform === 'linux' && !isGlibc && IN_LIBC.includes(name);
        assertNames(error, 'native', isHidden ? ', in ' : `${inAddon(name)}, called from `);
      },
    );
    await forEach(['abort'], async (name) => {
      assertNames(
        await failureOf(worker.send(name)),
        name,
        'signal SIGABRT, diagnosis: signal, in ',
      );
    });
    await forEach(canBeNamed('SIGSEGV') ? ['start_thread'] : [], async (name) => {
      const { message } = await failureOf(worker.send('native', name));
      assertPlace(message, new RegExp(`SIGSEGV.*${inAddon('on_other_thread')}$`));
    });
  });

  test('a fault in the allocator ends as it does without capture', async (t) => {
    const options = withAddon(t);
    const ends = [];
    for (const captureStacks of [false, true]) {
      const worker = await startPlaces(t, { ...options, captureStacks });
      const { reason, stderrTail } = await failureOf(worker.send('native', 'free_twice'));
      ends.push({ reason, stderrTail: stderrTail.replace(/^qemu: .*\n/m, '') });
    }
    assert.ok(ends[0].reason.signal);
    assert.deepEqual(ends[1], ends[0]);
  });

  test("a fault in a library named like macOS's allocator gets native frames only", async (t) => {
    const { dir, path, write } = scratch(t);
    const library = path('libsystem_malloc.dylib');
    fs.renameSync(buildFaultsAddon(dir), library);
    const addon = write('load.cjs', `process.dlopen(module, ${JSON.stringify(library)})`);
    const worker = await startPlaces(t, { workerData: { addon } });
    await forEach(['bad_instruction'], async (name) => {
      const { reason, workerStack } = await failureOf(worker.send('native', name));
      assert.equal(reason.signal, 'SIGILL');
      assertPlace(workerStack, /bad_instruction \(.*libsystem_malloc\.dylib/);
      assert.doesNotMatch(workerStack, /places\.mjs/);
    });
  });

  test('a signal from outside is put down to no line', async (t) => {
    const worker = await startPlaces(t);
    const crash = nextEvent(worker, 'crash');
    process.kill(worker.pid, 'SIGSEGV');
    const { reason, workerStack } = await crash;
    assert.deepEqual([reason.signal, workerStack], ['SIGSEGV', undefined]);
  });

  test(
    "WebAssembly traps and an addon's own handler work, before ours or after",
    notEmulated(SIGSEGV_IS_LOST),
    async (t) => {
      const options = withAddon(t);
      const early = `require(${JSON.stringify(options.workerData.addon)}).handle_faults()`;
      const NODE_OPTIONS = `--require ${JSON.stringify(scratch(t).write('early.cjs', early))}`;
      await forEach([true, false], async (isEarly) => {
        const worker = await startPlaces(t, { ...options, env: isEarly ? { NODE_OPTIONS } : {} });
        if (!isEarly) await worker.send('native', 'handle_faults');
        const { pid } = worker;
        for (let round = 0; round < 3; round++) {
          await worker.send('native', 'survive_fault');
          await assert.rejects(worker.send('readOutOfBounds'), /out of bounds/);
        }
        assert.equal(worker.pid, pid);
        const error = await failureOf(worker.send('native', 'write_to_null'));
        assert.equal(error.reason.signal, 'SIGSEGV');
        assertNames(error, 'native', `${inAddon('write_to_null')}, called from `);
      });
    },
  );

  test('an addon that hangs is named when its worker is killed', async (t) => {
    const worker = await startPlaces(t, { ...withAddon(t), unresponsiveAfterMs: roomy(100) });
    await forEach(['spin'], async (name) => {
      const error = await failureOf(worker.send('native', name));
      assert.equal(error.reason.signal, 'SIGKILL');
      assertNames(error, 'native', `in native code${inAddon('spin')}, called from `);
    });
  });

  test('a look at native code cuts no system call short', async (t) => {
    const worker = await startPlaces(t, withAddon(t));
    let result;
    void worker.send('native', 'doze').then((value) => (result = value));
    const stacks = [];
    while (result === undefined) stacks.push((await worker.stacks())[0].stack);
    assert.equal(result, 0);
    assert.ok(
      stacks.some((stack) => /<native code>/.test(stack)),
      String(stacks),
    );
  });

  test(
    'a look at native code needs none of its stack, and names no frame',
    needsGlibc,
    async (t) => {
      const worker = await startPlaces(t, withAddon(t));
      await forEach(['count_in_coroutine'], async (name) => {
        let isDone = false;
        const call = worker.send('native', name).finally(() => (isDone = true));
        const stacks = [];
        const look = async () => {
          while (!isDone) stacks.push((await worker.stacks())[0]?.stack);
        };
        await Promise.all([call, look()]);
        assert.doesNotMatch(stacks.join(), /\+0x/);
        assertPlace(stacks.join(), /<native code>/);
      });
    },
  );

  test(
    'a thread with little stack dies of its own signal, and is named',
    notEmulated(SIGSEGV_IS_LOST),
    async (t) => {
      const worker = await startPlaces(t, withAddon(t));
      const cases = [
        ['small_thread', 'SIGABRT', isGlibc ? inAddon('abort_with_little_room') : ', in '],
        ['small_signal_stack', 'SIGSEGV', inAddon('fault_with_small_signal_stack')],
        // With no stack left and no signal stack, no handler can run. macOS then sends SIGILL.
        ['overflow_thread', process.platform === 'darwin' ? 'SIGILL' : 'SIGSEGV', ''],
      ];
      if (isGlibc) cases.push(['trap_in_coroutine', 'SIGILL', inAddon('bad_instruction')]);
      await forEach(cases, async ([name, signal, place]) => {
        const { reason, message } = await failureOf(worker.send('native', name));
        assert.equal(reason.signal, signal, name);
        assertPlace(message, new RegExp(`diagnosis: signal${place}`));
      });
    },
  );

  test(
    'a coroutine that hangs dies of the kill, and is named',
    needsQuickStacks(needsGlibc),
    async (t) => {
      const worker = await startPlaces(t, { ...withAddon(t), unresponsiveAfterMs: roomy(100) });
      await forEach(['spin_in_coroutine'], async (name) => {
        const { reason, message } = await failureOf(worker.send('native', name));
        assert.equal(reason.signal, 'SIGKILL');
        assertPlace(message, new RegExp(`in native code${inAddon('count_for_ever')}`));
      });
    },
  );

  test(
    'an abort is named while the script listens for SIGABRT, and afterwards',
    needsQuickStacks(),
    async (t) => {
      const worker = await startPlaces(t, withAddon(t));
      await forEach([['listen'], ['listen', 'stopListening']], async (steps) => {
        for (const [type, payload] of [['abort'], ['native', 'give_up']]) {
          for (const step of steps) await worker.send(step, 'SIGABRT');
          const error = await failureOf(worker.send(type, payload));
          assert.equal(error.reason.signal, 'SIGABRT');
          assertNames(error, type, '');
        }
      });
    },
  );

  test('a script that listens for SIGABRT survives one that is only raised or sent', async (t) => {
    const worker = await startPlaces(t, withAddon(t));
    const { pid } = worker;
    await worker.send('listen', 'SIGABRT');
    await worker.send('native', 'raise_abort');
    process.kill(pid, 'SIGABRT');
    await worker.send('echo');
    assert.equal(worker.pid, pid);
  });

  const hasAddr2line = !isEmulated && spawnSync('addr2line', ['--version']).status === 0;
  test(
    'addr2line finds the functions at the offsets, in an addon and in Node',
    { skip: !(hasAddr2line && isGlibc) && 'it needs addr2line and a Node with symbols' },
    async (t) => {
      const options = withAddon(t);
      const worker = await startPlaces(t, options);
      const addonFrame = /faults\.node\+(0x\w+)/;
      const cases = [
        [['native', 'write_to_null'], addonFrame, options.workerData.addon, /^write_to_null\n/],
        [['abort'], /node\+(0x\w+)/, process.execPath, /^node::.*Abort/],
      ];
      await forEach(cases, async ([call, frame, file, name]) => {
        const { workerStack } = await failureOf(worker.send(...call));
        assertPlace(workerStack, frame);
        const [, offset] = frame.exec(workerStack);
        assert.match(String(spawnSync('addr2line', ['-fC', '-e', file, offset]).stdout), name);
      });
    },
  );

  test(
    "a worker that holds the allocator's and the loader's locks ends with its host",
    needsGlibc,
    async (t) => {
      const main = async ({ createWorker }, _, options) => {
        const worker = await createWorker(options);
        console.log(worker.pid);
        void worker.send('native', 'hold_locks');
        for (;;) await worker.stacks();
      };
      // With one arena, all threads share the allocator's lock.
      const env = { GLIBC_TUNABLES: 'glibc.malloc.arena_max=1:glibc.malloc.tcache_count=0' };
      const input = { ...withAddon(t), script: PLACES, env, shutdownTimeoutMs: 50 };
      const host = runHost(t, main, { input });
      const pid = Number(await host.line());
      t.after(() => isAlive(pid) && process.kill(pid, 'SIGKILL'));
      assert.equal(await host.line(), 'locked');
      host.child.kill('SIGKILL');
      await gone(pid);
    },
  );
});

describe("the kernel's out-of-memory killer", needsProc, () => {
  test('it takes a worker before its host', async (t) => {
    const worker = await startPlaces(t);
    assert.equal(fs.readFileSync(`/proc/${worker.pid}/oom_score_adj`, 'utf8'), '1000\n');
  });

  // The stand-in counters are mounted in a namespace that only the test's host sees.
  const STAND_IN = 'mount -t tmpfs none /sys/fs/cgroup && exec "$@"';
  const inNamespace = ['--mount', '--map-root-user', 'sh', '-c', STAND_IN, 'sh'];
  const skip =
    spawnSync('unshare', [...inNamespace, 'true']).status !== 0 && 'it needs a mount namespace';

  test('a SIGKILL is its doing only if the counter rose', { skip }, async (t) => {
    const main = async ({ createWorker }, script) => {
      const { mkdirSync, writeFileSync } = require('node:fs');
      mkdirSync('/sys/fs/cgroup/memory');
      const count = (kills) => {
        for (const file of ['memory.events', 'memory/memory.oom_control'])
          writeFileSync(`/sys/fs/cgroup/${file}`, `oom_kill ${kills}\n`);
      };
      count(4);
      const worker = await createWorker({ script, restart: { delayMs: 0 } });
      for (const kills of [4, 5, 5]) {
        await worker.send('pid');
        count(kills);
        console.log(await worker.send('die', 'SIGKILL').catch((error) => error.diagnosis));
      }
      await worker.close();
    };
    const flags = [...inNamespace, process.execPath];
    const { stdout, stderr } = await runHost(t, main, { command: 'unshare', flags }).ended;
    assert.equal(stdout, 'signal\nout-of-memory\nsignal\n', stderr);
  });
});
