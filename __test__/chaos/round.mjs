// One round: a worker, pool or runtime under load, disturbed at random until it is closed.

import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const ALLOWED_STARTS = { once: 1, twice: 2, often: 4 };
const LANES = 48;
const HUNG_AFTER_MS = 120_000;

function open(library, random, env) {
  const options = {
    script: fileURLToPath(new URL('worker.cjs', import.meta.url)),
    env,
    restart: { maxCrashes: Infinity, delayMs: 1, maxDelayMs: 5 },
    resendUnstarted: random.chance(0.5),
    standby: random.pick([0, 0, 1]),
    maxInFlight: random.pick([1, 8, Infinity, Infinity]),
    recycleAfter: random.pick([undefined, undefined, { messages: 3000 }]),
    timeout: { WORKER_STARTUP: HUNG_AFTER_MS },
    unexpectedShutdown: {
      twice: { strategy: 'retry', attempts: ALLOWED_STARTS.twice },
      often: { strategy: 'retry', attempts: ALLOWED_STARTS.often },
    },
  };
  const kind = random.pick(['worker', 'worker', 'pool', 'runtime']);
  if (kind === 'worker') return library.createWorker(options);
  if (kind === 'pool')
    return library.createPool({ ...options, size: { min: 1, max: 2 }, idleTimeoutMs: 20 });
  const runtime = library.createRuntime({ ...options, argsForKey: () => [], maxWorkers: 2 });
  const key = () => (random.chance(0.001) ? 'rare' : random.pick(['a', 'b']));
  return {
    send: (...args) => runtime.send(key(), ...args),
    reload: () => (random.chance(0.7) ? runtime.drain(key()) : runtime.evict(key())),
    close: (closeOptions) => runtime.shutdown(closeOptions),
    snapshot: () => runtime.snapshot(),
    on: (name, listener) => runtime.on(name, (_, event) => listener(event)),
  };
}

/** On Linux that includes spares, reload candidates, and processes that are still starting or closing. */
export function childrenOf(handle) {
  if (process.platform !== 'linux')
    return handle?.snapshot().workers.flatMap(({ pid }) => pid ?? []) ?? [];
  const listed = (thread) => {
    try {
      return fs
        .readFileSync(`/proc/self/task/${thread}/children`, 'utf8')
        .split(' ')
        .filter(Boolean);
    } catch {
      return [];
    }
  };
  return fs.readdirSync('/proc/self/task').flatMap(listed).map(Number);
}

/** Returns every call made, each with its outcome, and how many processes died of the kills. */
export async function playRound(library, random, env, { calls: wantedCalls, kills: wantedKills }) {
  const handle = await open(library, random, env);
  const state = {
    calls: [],
    resolved: 0,
    kills: 0,
    killsMidCall: 0,
    closing: false,
    closed: false,
  };
  const killed = new Set();
  handle.on(
    'exit',
    ({ pid, expected, code }) =>
      (state.kills += Number(killed.delete(pid) && !(expected && code === 0))),
  );
  handle.on('crash', ({ messages }) => {
    state.killsMidCall += Number(messages.some(({ started }) => started));
  });

  async function call() {
    const id = state.calls.length;
    const size = random.chance(0.002) ? random.between(40_000, 6_000_000) : 0;
    const record = { type: random.pick(Object.keys(ALLOWED_STARTS)), size, settlements: 0 };
    state.calls.push(record);
    const payload = {
      id,
      bytes: size ? Buffer.alloc(size, `${id},`) : undefined,
      waitMs: random.chance(0.06) ? random.between(0, 3) : undefined,
    };
    const signal = random.chance(0.01) ? AbortSignal.timeout(random.between(0, 3)) : undefined;
    const timeout = random.chance(0.005) ? 1 : undefined;
    try {
      const reply = await handle.send(record.type, payload, { signal, timeout });
      state.resolved++;
      record.isOwnResult = reply.id === id && (size === 0 || reply.bytes.equals(payload.bytes));
    } catch (error) {
      record.error = {
        name: error.name,
        code: error.code,
        started: error.started,
        attempts: error.attempts,
      };
    }
    record.settlements++;
  }

  async function load() {
    while (!state.closing) {
      await call();
      // Calls that fail at once would otherwise never let a timer run.
      if (random.chance(0.02)) await sleep(0);
    }
  }

  async function kill() {
    // Endless kills during a drain would only hit one starting process after another.
    for (let whileClosing = 0; !state.closed && whileClosing < 3;) {
      // Most kills wait for results to flow, or nearly all would hit a process that is starting.
      const due = state.resolved + (random.chance(0.75) ? wantedCalls / wantedKills / 2 : 0);
      do await sleep(random.between(0, state.closing ? 10 : 30));
      while (state.resolved < due && !state.closing);
      const pid = random.pick(childrenOf(handle));
      if (pid === undefined) continue;
      whileClosing += Number(state.closing);
      killed.add(pid);
      try {
        process.kill(pid, 'SIGKILL');
      } catch (error) {
        if (error.code !== 'ESRCH') throw error;
      }
    }
  }

  async function reloadThenClose() {
    const reloads = [];
    while (state.calls.length < wantedCalls || state.kills < wantedKills) {
      await sleep(random.between(20, 200));
      const expected = (error) =>
        /^ERR_WORKER_(START|CLOSED)$/.test(error.code) || Promise.reject(error);
      if (random.chance(0.3)) reloads.push(handle.reload().catch(expected));
    }
    state.closing = true;
    await Promise.all([handle.close({ drain: random.chance(0.5) }), ...reloads]);
    state.closed = true;
  }

  const hung = new AbortController();
  await Promise.race([
    Promise.all([reloadThenClose(), kill(), ...Array.from({ length: LANES }, load)]),
    sleep(HUNG_AFTER_MS, undefined, hung).then(
      () => (state.hung = true),
      () => {},
    ),
  ]);
  hung.abort();
  return { ...state, totals: handle.snapshot().totals };
}
