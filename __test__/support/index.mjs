import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

import { createPool, createRuntime, createWorker } from 'sturdy-workers';

const onlyDriver = process.env.STURDY_WORKERS_TEST_DRIVER;
export const DRIVERS = onlyDriver ? [onlyDriver] : ['process', 'thread'];
export const RETRY = { strategy: 'retry', attempts: 3 };
/** For tests that crash a worker often and are not about backoff. */
export const AT_ONCE = { delayMs: 0, maxCrashes: Infinity };

export const isWindows = process.platform === 'win32';
export const needsSignals = { skip: isWindows && 'Windows has no POSIX signals' };
export const needsProc = { skip: process.platform !== 'linux' && 'it reads /proc' };
export const needsTransfer = {
  skip: !ArrayBuffer.prototype.transfer && 'this Node has no ArrayBuffer.transfer',
};
export const isEmulated = process.env.STURDY_WORKERS_TEST_EMULATOR !== undefined;
/** For a limit that must not be reached while Node starts or runs a little code. */
export const roomy = (milliseconds) => milliseconds * (isEmulated ? 8 : 1);
/** For a test of a close's exact message. An emulator can stall an idle worker until it counts as blocked. */
export const noStacksIfEmulated = isEmulated ? { captureStacks: false } : {};
/** For a test that an emulator defeats, in place of the options `needs`. */
export const notEmulated = (why, needs = {}) =>
  isEmulated ? { skip: `under qemu, ${why}` } : needs;
export const needsSpawnErrors = (needs) => notEmulated('posix_spawn reports no error', needs);

export const fixture = (name) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));
/** The folder that holds the tests, the docs and the examples. */
export const projectRoot = fileURLToPath(new URL('../..', import.meta.url));
/** The package under test: the project itself, or a release that is installed in it. */
export const packageRoot = fileURLToPath(
  new URL('.', import.meta.resolve('sturdy-workers/package.json')),
);

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

const cleanups = new WeakMap();

/** Unlike `t.after`, the last one added runs first. */
export function onEnd(t, cleanup) {
  if (!cleanups.has(t)) {
    cleanups.set(t, []);
    t.after(async () => {
      for (const step of cleanups.get(t).toReversed()) await step();
    });
  }
  cleanups.get(t).push(cleanup);
}

/** A temporary directory, which the shared worker takes as `workerData.dir`. */
export function scratch(t) {
  const dir = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'sturdy-')));
  onEnd(t, () => fs.rmSync(dir, { recursive: true, force: true, maxRetries: 10 }));
  const path = (name) => join(dir, name);
  return {
    dir,
    path,
    write: (name, text = '') => (fs.writeFileSync(path(name), text), path(name)),
    remove: (name) => fs.rmSync(path(name), { recursive: true }),
    log: () =>
      fs.existsSync(path('log')) ? fs.readFileSync(path('log'), 'utf8').trimEnd().split('\n') : [],
  };
}

const defaults = { script: fixture('worker.mjs'), stdio: 'ignore' };

/** These three start the shared worker unless told otherwise, and close it after the test. */
export async function startWorker(t, options) {
  const worker = await createWorker({ ...defaults, ...options });
  onEnd(t, () => worker.close());
  return worker;
}

export async function startPool(t, options) {
  const pool = await createPool({ ...defaults, ...options });
  onEnd(t, () => pool.close());
  return pool;
}

export function startRuntime(t, options) {
  const runtime = createRuntime({ ...defaults, argsForKey: (key) => [key], ...options });
  onEnd(t, () => runtime.shutdown());
  return runtime;
}

/** Runs `code` in a handler of the shared worker. It sees that file's `scope`, not its own. */
export const runIn = (worker, code, options) => worker.send('run', String(code), options);

/** Resolves to what `promise` rejects with. */
export function failureOf(promise) {
  return promise.then(
    (value) => assert.fail(`expected a rejection, but got ${JSON.stringify(value)}`),
    (error) => error,
  );
}

/** Resolves to the last argument of each of the next `count` events that pass `test`. */
export function events(emitter, name, count, test = () => true) {
  const seen = [];
  // An idle worker does not keep the process alive while its event is awaited.
  const alive = setInterval(() => {}, 60_000);
  return new Promise((resolve) => {
    emitter.on(name, function listener(...args) {
      if (test(args.at(-1)) && seen.push(args.at(-1)) === count) {
        emitter.off(name, listener);
        clearInterval(alive);
        resolve(seen);
      }
    });
  });
}

export const nextEvent = async (emitter, name, test) => (await events(emitter, name, 1, test))[0];
/** Resolves when that many handlers of the shared worker have announced their start. */
export const starts = (emitter, count = 1) =>
  events(emitter, 'message', count, (value) => 'started' in value);

/** Aborts a call once it has announced its start. A short timeout could come before the start. */
export async function abandon(emitter, send) {
  const controller = new AbortController();
  const started = starts(emitter);
  const failure = failureOf(send({ signal: controller.signal }));
  await started;
  controller.abort();
  await failure;
}

export function collect(emitter, name) {
  const seen = [];
  emitter.on(name, (...args) => seen.push(args.at(-1)));
  return seen;
}

/** For what raises no event, such as the end of a stranger's process. */
export async function until(condition) {
  for (const deadline = Date.now() + 60_000; !(await condition()); await sleep(5)) {
    assert.ok(Date.now() < deadline, `never came true: ${condition}`);
  }
}

export function blockUntil(condition) {
  for (const deadline = Date.now() + 60_000; !condition(); blockFor(2)) {
    assert.ok(Date.now() < deadline, `never came true: ${condition}`);
  }
}

export function blockFor(milliseconds) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

export function isAlive(pid) {
  try {
    process.kill(pid, 0);
    // An orphan stays a zombie for as long as init neglects it.
    return (
      process.platform !== 'linux' || !/\) Z /.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8'))
    );
  } catch {
    return false;
  }
}

export const gone = (...pids) => until(() => !pids.some(isAlive));

/** Runs a host program. `line()` awaits its next line of stdout; `ended` has all that it printed. */
export function runNode(t, args, options) {
  const env = { ...process.env, NODE_TEST_CONTEXT: undefined, ...options?.env };
  const command = options?.command ?? process.execPath;
  const child = spawn(command, args, { cwd: projectRoot, ...options, env });
  onEnd(t, () => child.kill('SIGKILL'));
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  let over = false;
  const ended = new Promise((resolve) => {
    child.on('close', (code, signal) => ((over = true), resolve({ code, signal, ...output })));
  });
  let taken = 0;
  const line = async () => {
    await until(() => over || output.stdout.includes('\n', taken));
    const end = output.stdout.indexOf('\n', taken);
    assert.notEqual(end, -1, `the program ended early:\n${output.stderr}`);
    return output.stdout.slice(taken, (taken = end + 1)).trimEnd();
  };
  return { child, ended, line, output };
}

/** The source of a program that calls `main(library, script, input)`. `script` is the shared worker. */
export function hostProgram(main, input) {
  const [root, ...args] = [packageRoot, fixture('worker.mjs'), input].map((value) =>
    JSON.stringify(value),
  );
  return `(${main})(require(${root}), ${args[0]}, ${args[1]})`;
}

/** Runs `main` as a host program of its own. `flags` go before it on the command line. */
export function runHost(t, main, { input, flags = [], ...options } = {}) {
  return runNode(t, [...flags, '-e', hostProgram(main, input)], options);
}
