// Runs each example as its user would.

import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { buffer, json } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { gunzipSync } from 'node:zlib';

import {
  gone,
  isAlive,
  isWindows,
  needsSignals,
  notEmulated,
  onEnd,
  packageRoot,
  projectRoot,
  runNode,
  scratch,
  until,
} from './support/index.mjs';

const example = (name, file = 'main.mjs') => join(projectRoot, 'examples', name, file);
const needsExamples = { skip: !fs.existsSync(example('demo')) && 'the examples are not here' };

describe('demo', needsExamples, () => {
  test(
    'packs a folder and shows three crashes and a hang',
    notEmulated('a stack takes too long'),
    async (t) => {
      const { dir, path, write } = scratch(t);
      write('text', 'a'.repeat(1000));
      fs.mkdirSync(path('nested'));
      write('nested/noise', randomBytes(234));
      const { code, stdout, stderr } = await runNode(t, [example('demo'), dir]).ended;
      assert.equal(code, 0, stderr);
      const forced = process.env.STURDY_WORKERS_TRANSPORT === 'socket';
      assert.match(stdout, forced ? /Transport: socket/ : /Transport: shared memory/);
      assert.match(stdout, /2 files, 1234 bytes/);
      assert.match(stdout, /resolved, on attempt 2/);
      assert.match(stdout, /processing 'resolveIncludes'.*out-of-memory/);
      assert.match(stdout, /processing 'bill'[^]*entries in the ledger: 1/);
      assert.match(stdout, /blocked, in isArchive \(worker\.mjs:\d+:\d+\)[^]*at async hang /);
    },
  );

  test('fails if a crash is not the one it describes', async (t) => {
    const { dir, write } = scratch(t);
    // The worker inherits this, and exits where it should have filled its heap.
    const preload = write(
      'exit.cjs',
      `const { get } = Map.prototype;
      Map.prototype.get = function (key) {
        return key === 'a.h' ? process.exit(3) : get.call(this, key);
      };`,
    );
    const env = { NODE_OPTIONS: `--require ${JSON.stringify(preload)}` };
    const { code, stderr } = await runNode(t, [example('demo'), dir], { env }).ended;
    assert.equal(code, 1);
    assert.match(stderr, /expected: 'out-of-memory'/);
  });

  test('names a folder that is missing or empty', async (t) => {
    const { dir, path } = scratch(t);
    for (const [folder, cause] of [
      [path('missing'), /ENOENT/],
      [dir, /it has no files/],
    ]) {
      const { code, stderr } = await runNode(t, [example('demo'), folder]).ended;
      assert.equal(code, 2);
      assert.match(stderr, cause);
    }
  });
});

describe('http-service', needsExamples, () => {
  async function startService(t) {
    const service = runNode(t, [example('http-service'), '0']);
    const [origin] = (await service.line()).match(/http:\/\/127\.0\.0\.1:\d+/);
    const get = async (path) => {
      // fetch() cannot connect under Wine.
      const [response] = await once(http.get(origin + path), 'response');
      return { status: response.statusCode, ...(await json(response)) };
    };
    const { workers } = await get('/health');
    const upload = () => http.request(`${origin}/gzip`, { method: 'POST' });
    return { ...service, get, upload, pids: workers.map(({ pid }) => pid) };
  }

  /** Stopped workers keep a request pending for as long as the test needs. */
  async function holdRequest(t, { get, pids }) {
    const signalWorkers = (name) => pids.filter(isAlive).forEach((pid) => process.kill(pid, name));
    signalWorkers('SIGSTOP');
    onEnd(t, () => signalWorkers('SIGCONT'));
    const reply = get('/anagrams?word=aab');
    await until(async () => (await get('/health')).inFlight === 1);
    return { reply, signalWorkers };
  }

  const ANSWER = { status: 200, count: 3, first: ['aab', 'aba', 'baa'] };

  test(
    'a request that crashes workers fails alone',
    notEmulated('a heap fills too slowly'),
    async (t) => {
      const { get } = await startService(t);
      assert.deepEqual(await get('/anagrams?word=unproblematic'), {
        status: 500,
        error: 'ERR_WORKER_CRASHED',
        diagnosis: 'out-of-memory',
        attempts: 2,
      });
      assert.deepEqual(await get('/anagrams?word=aab'), ANSWER);
      assert.equal((await get('/health')).totals.crashes, 2);
    },
  );

  /** Resolves when the answer has begun, though the upload has not ended. */
  async function beginUpload({ upload }, bytes) {
    const request = upload();
    request.write(bytes);
    const [response] = await once(request, 'response');
    request.on('error', () => {});
    return { request, response };
  }

  test('an upload comes back compressed while it is still being sent', async (t) => {
    const service = await startService(t);
    const [start, rest] = [randomBytes(100_000), randomBytes(4 << 20)];
    const { request, response } = await beginUpload(service, start);
    request.end(rest);
    assert.equal(response.statusCode, 200);
    assert.ok(gunzipSync(await buffer(response)).equals(Buffer.concat([start, rest])));

    const [empty] = await once(service.upload().end(), 'response');
    assert.equal(gunzipSync(await buffer(empty)).length, 0);
  });

  test('an upload that is given up frees its worker', async (t) => {
    const service = await startService(t);
    const { request, response } = await beginUpload(service, randomBytes(100_000));
    response.on('error', () => {});
    request.destroy();
    await until(async () => (await service.get('/health')).inFlight === 0);
    const { failed, crashes } = (await service.get('/health')).totals;
    assert.deepEqual({ failed, crashes }, { failed: 1, crashes: 0 });
  });

  test('an upload whose worker dies does not pass for complete', needsSignals, async (t) => {
    const service = await startService(t);
    const { response } = await beginUpload(service, randomBytes(100_000));
    for (const pid of service.pids) process.kill(pid, 'SIGKILL');
    await assert.rejects(buffer(response), { code: 'ECONNRESET' });
    assert.deepEqual(await service.get('/anagrams?word=aab'), ANSWER);
  });

  test('bad input is refused', async (t) => {
    const { get } = await startService(t);
    assert.equal((await get('/anagrams')).status, 400);
    assert.equal((await get('//')).status, 400);
    assert.equal((await get('/elsewhere')).status, 404);
    const { code, stderr } = await runNode(t, [example('http-service'), 'http']).ended;
    assert.equal(code, 2);
    assert.match(stderr, /The port must be .* but is 'http'/);
  });

  test('a request survives the death of every worker', needsSignals, async (t) => {
    const service = await startService(t);
    const { reply, signalWorkers } = await holdRequest(t, service);
    signalWorkers('SIGKILL');
    assert.deepEqual(await reply, ANSWER);
  });

  test('SIGTERM finishes accepted requests and refuses new ones', needsSignals, async (t) => {
    const service = await startService(t);
    const { reply, signalWorkers } = await holdRequest(t, service);
    service.child.kill('SIGTERM');
    await until(() =>
      service.get('/health').then(
        () => false,
        () => true,
      ),
    );
    signalWorkers('SIGCONT');
    assert.deepEqual(await reply, ANSWER);
    const { code, stdout } = await service.ended;
    assert.equal(code, 0);
    assert.match(stdout, /Drained/);
    assert.deepEqual(service.pids.filter(isAlive), []);
  });
});

describe('plugin-host', needsExamples, () => {
  test('each plugin reaches only its own data, which outlives its crash', async (t) => {
    const { code, stdout, stderr } = await runNode(t, [example('plugin-host')]).ended;
    assert.equal(code, 0, stderr);
    assert.deepEqual(stdout.trim().split('\n'), [
      '> good morning',
      'counter: 2 words so far',
      'flaky crashed: exit',
      'flaky: ERR_WORKER_CRASHED',
      'nosy: found undefined',
      '> how are you',
      'counter: 5 words so far',
      "flaky: before that came 'good morning'",
      'nosy: found 0',
      'counter has stored {"words":5}',
      'flaky has stored {"last":"how are you"}',
      'nosy has stored {"words":0}',
    ]);
  });
});

describe('job-board', needsExamples, () => {
  test("a dead worker's jobs are reopened, and a closed one goes offline", async (t) => {
    const { code, stdout, stderr } = await runNode(t, [example('job-board')]).ended;
    assert.equal(code, 0, stderr);
    const histories = { job: new Map(), worker: new Map() };
    for (const line of stdout.trim().split('\n')) {
      const [kind, name, status] = line.split(/\s+/);
      histories[kind].set(name, `${histories[kind].get(name) ?? ''} ${status}`.trim());
    }
    assert.deepEqual([...histories.worker.values()], ['online lost', 'online offline']);
    assert.equal(histories.job.size, 5);
    assert.equal(histories.job.get('backup'), 'open claimed open claimed done');
    for (const history of histories.job.values())
      assert.match(history, /^open claimed (open claimed )?done$/);
  });
});

describe('dashboard', needsExamples, () => {
  const needsTmux = {
    skip:
      (isWindows && 'Windows has no pty') ||
      (spawnSync('tmux', ['-V']).status !== 0 && 'tmux is not installed'),
  };
  const CONTROLS = '\x1b]2;retitled\x07\x1b[?1049l\x1b[2J\x1b[31m\x1bc\x9b2J\r\b\x0e\u202e';

  /** Runs the dashboard in a tmux server of its own, from a shell that reports on the terminal. */
  async function openDashboard(t, ...args) {
    const { log, path, write } = scratch(t);
    const server = ['-u', '-S', path('tmux'), '-f', write('tmux.conf')];
    const tmux = (...words) => execFileSync('tmux', [...server, ...words], { encoding: 'utf8' });
    const shell = `trap : HUP; before=$(stty -g); "$@" 2> "$0"; code=$?
      [ "$before" = "$(stty -g)" ] && modes=restored; echo "exit $code, modes $modes."; read _`;
    const notePid = ['sh', '-c', 'echo $$ > "$0"; exec "$@"', path('pid')];
    const command = [
      'sh',
      '-c',
      shell,
      path('log'),
      ...notePid,
      process.execPath,
      example('dashboard'),
      ...args,
    ];
    tmux('new-session', '-d', '-x', '80', '-y', '24', ...command);
    onEnd(t, () => tmux('kill-server'));

    const screen = () => tmux('capture-pane', '-p');
    const show = (format) => tmux('display-message', '-p', format).trim();
    async function shows(pattern) {
      let match;
      await until(() => (match = screen().match(pattern))).catch(() =>
        assert.match(screen(), pattern),
      );
      return match;
    }
    const pidOf = async (index, other) =>
      Number((await shows(RegExp(`^. ${index} ready +(?!${other} )(\\d+) `, 'm')))[1]);
    async function assertRestored() {
      assert.equal((await shows(/exit .*\./))[0], 'exit 0, modes restored.');
      assert.equal(show('#{alternate_on} #{cursor_flag} #{wrap_flag}'), '0 1 1');
    }
    const pids = [await pidOf(0), await pidOf(1), await pidOf(2), await pidOf(3)];
    const host = Number(fs.readFileSync(path('pid'), 'utf8'));
    const press = (...keys) => tmux('send-keys', ...keys);
    return {
      tmux,
      screen,
      show,
      shows,
      pidOf,
      host,
      pids,
      press,
      assertRestored,
      stderr: log,
    };
  }

  test('k kills up to the crash limit, r restarts, and q quits', needsTmux, async (t) => {
    const { screen, shows, pidOf, pids, press, assertRestored } = await openDashboard(t);
    await shows(/ [1-9]\d* done/);
    press('Down');
    let pid;
    for (const action of ['restart', 'restart', 'fail']) {
      pid = await pidOf(1, pid);
      assert.doesNotMatch(screen(), /CRASH LIMIT/);
      press('k');
      await shows(RegExp(`#1 pid ${pid}: signal \\(SIGKILL\\), ${action}`));
    }
    await shows(/CRASH LIMIT: #1 [^]*> 1 failed +- /);
    press('r');
    const revived = await pidOf(1, pid);
    assert.doesNotMatch(screen(), /CRASH LIMIT/);
    assert.equal(await pidOf(0), pids[0]);
    press('q');
    await assertRestored();
    await gone(revived, ...pids);
  });

  test('a small window keeps the selection and the keys in sight', needsTmux, async (t) => {
    const { tmux, shows, press, assertRestored } = await openDashboard(t);
    tmux('resize-window', '-x', '30', '-y', '5');
    press('Down', 'Down', 'Down');
    await shows(/^Pool ready.*\n +# state.*\n +2 ready.*\n> 3 ready.*\nk kill.*\n$/);
    press('C-c');
    await assertRestored();
  });

  test("a worker's stderr stays text, and SIGTERM restores the terminal", needsTmux, async (t) => {
    const script = scratch(t).write(
      'worker.cjs',
      `console.error('start', ${JSON.stringify(CONTROLS)}, 'end');
      require(${JSON.stringify(packageRoot)}).startWorkerServer({ work() {} });`,
    );
    const { host, show, shows, assertRestored } = await openDashboard(t, script);
    await shows(/^start .* end$/m);
    assert.equal(show('#{alternate_on}'), '1');
    assert.notEqual(show('#{pane_title}'), 'retitled');
    process.kill(host, 'SIGTERM');
    await assertRestored();
  });

  test('closing the window ends the dashboard and its workers', needsTmux, async (t) => {
    const { tmux, host, pids, stderr } = await openDashboard(t);
    onEnd(t, () => isAlive(host) && process.kill(host, 'SIGKILL'));
    tmux('respawn-pane', '-k', 'cat');
    await gone(host, ...pids);
    // The exit code says nothing: Node itself aborts on its way out when its terminal is gone.
    assert.doesNotMatch(stderr().join('\n'), /Error: .*EIO/);
  });

  test('every screen fits its window and holds no control character from a worker', async () => {
    const { render } = await import(pathToFileURL(example('dashboard', 'view.mjs')));
    const snapshot = {
      state: 'ready',
      queued: 0,
      totals: { completed: 0, retried: 0, failed: 0 },
      runMs: { p99: 0 },
      workers: [0, 1, 2, 3].map((index) => ({ index, state: 'failed' })),
      crashes: [],
    };
    const everyControl = String.fromCharCode(...Array(0xa0).keys()).replaceAll(/[ -~]/g, '');
    // The last sequence is cut short, as the end of a tail can be.
    const stderr = `${CONTROLS}\n${everyControl}\n\x1b[31mred\x1b[0m\n\x1b]0;`;
    const model = { snapshot, stderr, selected: 3, notice: stderr };
    // oxlint-disable-next-line no-control-regex
    const ownStyle = /^\x1b\[(?:1|2|7|1;37;41)m(.*)\x1b\[0m$/s;
    for (let rows = 1; rows <= 30; rows++) {
      for (const columns of [1, 20, 200]) {
        const lines = render(model, { columns, rows }).map((line) => line.replace(ownStyle, '$1'));
        assert.equal(lines.length, rows);
        assert.ok(lines.every((line) => line.length <= columns));
        assert.doesNotMatch(lines.join(''), /[\p{Cc}\p{Cf}]/u);
      }
    }
    assert.ok(render(model, { columns: 80, rows: 24 }).includes('red'));
  });

  test('without a terminal it says so', async (t) => {
    const { code, stderr } = await runNode(t, [example('dashboard')]).ended;
    assert.equal(code, 2);
    assert.match(stderr, /needs a terminal/);
  });
});
