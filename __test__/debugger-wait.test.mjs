import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { test } from 'node:test';

import {
  gone,
  needsSignals,
  onEnd,
  runHost,
  scratch,
  startRuntime,
  startWorker,
  until,
} from './support/index.mjs';

/** The least of a debugger: it lets the worker run until `expected` is said, and disconnects. */
async function release(t, address, expected) {
  const headers = {
    Connection: 'Upgrade',
    Upgrade: 'websocket',
    'Sec-WebSocket-Version': 13,
    'Sec-WebSocket-Key': Buffer.alloc(16).toString('base64'),
  };
  const [, socket] = await once(request(`http://${address}`, { headers }).end(), 'upgrade');
  onEnd(t, () => socket.destroy());
  let heard = '';
  socket.on('data', (bytes) => (heard += bytes));
  const send = (method) => {
    const command = Buffer.from(JSON.stringify({ id: 1, method }));
    // One text frame, masked with zeros.
    socket.write(Buffer.concat([Buffer.of(0x81, 0x80 | command.length, 0, 0, 0, 0), command]));
  };
  send('Debugger.enable');
  // Node 24 announces its address before it waits, and forgets a word that comes in between.
  await until(() => heard.includes(expected) || send('Runtime.runIfWaitingForDebugger'));
  socket.destroy();
}

for (const [flag, expected, optionsFor] of [
  ['--inspect-brk', '"Debugger.paused"', (word) => ({ execArgv: [word] })],
  ['--inspect-wait', 'worker.mjs', (word) => ({ env: { NODE_OPTIONS: word } })],
]) {
  const skip = !process.allowedNodeEnvironmentFlags.has(flag) && `this Node has no ${flag}`;
  test(`a worker under ${flag} outwaits the start-up timeout`, { skip }, async (t) => {
    const timeout = { WORKER_STARTUP: 1 };
    const runtime = startRuntime(t, { ...optionsFor(`${flag}=0`), timeout, stdio: 'pipe' });
    let stderr = '';
    runtime.stderr.on('data', (text) => (stderr += text));
    const answer = runtime.send('key', 'echo', 'served');
    const listening = /ws:\/\/(127\.0\.0\.1:\S+)\s/;
    await Promise.race([answer, until(() => listening.test(stderr))]);
    await release(t, listening.exec(stderr)[1], expected);
    assert.equal(await answer, 'served');
  });
}

test('a waiting worker ends with its host', needsSignals, async (t) => {
  const main = ({ createWorker }, script) => {
    const NODE_OPTIONS = `--require ${JSON.stringify(process.env.PRINT_PID)}`;
    void createWorker({ script, env: { NODE_OPTIONS }, execArgv: ['--inspect-brk=0'] });
  };
  const PRINT_PID = scratch(t).write('pid.cjs', 'console.log(String(process.pid))');
  const host = runHost(t, main, { env: { PRINT_PID } });
  const pid = Number(await host.line());
  await until(() => host.output.stderr.includes('Debugger listening'));
  host.child.kill('SIGKILL');
  await gone(pid);
});

test('a worker whose port is taken says so, and runs on', async (t) => {
  const server = createServer().listen(0, '127.0.0.1');
  onEnd(t, () => server.close());
  await once(server, 'listening');
  const worker = await startWorker(t, { execArgv: [`--inspect-brk=${server.address().port}`] });
  await until(() => /Starting inspector .* failed/.test(worker.stderrTail));
});

test('a worker that only listens for a debugger keeps its start-up timeout', async (t) => {
  const options = { execArgv: ['--inspect=0'], timeout: { WORKER_STARTUP: 1 } };
  await assert.rejects(startWorker(t, options), /timed out/);
});
