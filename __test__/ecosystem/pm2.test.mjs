// pm2 stops a service by signalling each of its processes, the children first.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';

import { times, until } from '../support/index.mjs';
import { Project, succeeded, tool } from './project.mjs';

const HOST = `
const fs = require('node:fs');
const { closeOnSignals, createPool } = require('sturdy-workers');
const note = (line) => fs.appendFileSync('log', line + '\\n');
closeOnSignals({ onShutdown: ({ signal }) => note('host ' + signal) });
process.once('SIGINT', () => fs.writeFileSync('signalled', ''));
createPool({ script: 'worker.cjs', size: 2 }).then((pool) => {
  pool.on('crash', () => note('crash'));
  for (let job = 0; job < 5; job++) pool.send('work').then(note, (error) => note(error.code));
});`;

const WORKER = `
const fs = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');
require('sturdy-workers').startWorkerServer({
  async work() {
    fs.writeFileSync('working', '');
    while (!fs.existsSync('signalled')) await sleep(5);
    return 'done';
  },
});`;

/** Each request needs two calls, and the second is sent only after the signal. */
const SERVER = `
const fs = require('node:fs');
const { createServer } = require('node:http');
const { closeOnSignals, createPool } = require('sturdy-workers');
createPool({ script: 'worker.cjs', size: 2 }).then((pool) => {
  const server = createServer((request, response) => {
    fs.appendFileSync('accepted', '.');
    pool.send('work').then(() => pool.send('work')).then(
      (result) => response.end(result),
      (error) => response.end(error.code),
    );
  });
  server.listen(0, '127.0.0.1', () => {
    fs.writeFileSync('port.new', String(server.address().port));
    fs.renameSync('port.new', 'port');
  });
  closeOnSignals({
    beforeClose: () => new Promise((resolve) => {
      server.close(resolve);
      fs.writeFileSync('signalled', '');
    }),
  });
  process.on('exit', (code) => fs.writeFileSync('code', String(code)));
});`;

function projectWith(t, host) {
  const project = new Project().install();
  project.write('host.cjs', host);
  project.write('worker.cjs', WORKER);
  // With this file and this variable, pm2 does not ask its makers for a newer version.
  project.write('.pm2/touch', '');
  const env = { PM2_HOME: project.path('.pm2'), PM2_DISABLE_VERSION_CHECK: '1' };
  const pm2 = (...args) => succeeded(project.node([tool('pm2/bin/pm2'), ...args], { env }));
  t.after(() => pm2('kill'));
  return { project, pm2 };
}

async function request(port) {
  const [response] = await once(http.get({ host: '127.0.0.1', port, agent: false }), 'response');
  return text(response);
}

for (const [mode, flags] of Object.entries({ fork: [], cluster: ['--instances=1'] })) {
  test(`pm2 stop lets running and queued calls finish, in ${mode} mode`, async (t) => {
    const { project, pm2 } = projectWith(t, HOST);
    pm2('start', 'host.cjs', '--kill-timeout=60000', ...flags);
    await until(() => fs.existsSync(project.path('working')));
    pm2('stop', 'host');
    const log = fs.readFileSync(project.path('log'), 'utf8').trim().split('\n');
    assert.deepEqual(log, [...Array(5).fill('done'), 'host SIGINT']);
  });

  test(`pm2 stop fails no request that a server has accepted, in ${mode} mode`, async (t) => {
    const { project, pm2 } = projectWith(t, SERVER);
    const read = (name) =>
      fs.existsSync(project.path(name)) ? fs.readFileSync(project.path(name), 'utf8') : '';
    pm2('start', 'host.cjs', '--kill-timeout=60000', ...flags);
    await until(() => read('port'));
    const replies = times(20, () => request(read('port')));
    await until(() => read('accepted').length === 20);
    pm2('stop', 'host');
    assert.deepEqual(await Promise.all(replies), Array(20).fill('done'));
    assert.equal(read('code'), '0');
  });
}
