// pm2 stops a service by signalling each of its processes, the children first.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';

import { until } from '../support/index.mjs';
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

for (const [mode, flags] of Object.entries({ fork: [], cluster: ['--instances=1'] })) {
  test(`pm2 stop lets running and queued calls finish, in ${mode} mode`, async (t) => {
    const project = new Project().install();
    project.write('host.cjs', HOST);
    project.write('worker.cjs', WORKER);
    // With this file and this variable, pm2 does not ask its makers for a newer version.
    project.write('.pm2/touch', '');
    const env = { PM2_HOME: project.path('.pm2'), PM2_DISABLE_VERSION_CHECK: '1' };
    const pm2 = (...args) => succeeded(project.node([tool('pm2/bin/pm2'), ...args], { env }));
    t.after(() => pm2('kill'));

    pm2('start', 'host.cjs', '--kill-timeout=60000', ...flags);
    await until(() => fs.existsSync(project.path('working')));
    pm2('stop', 'host');
    const log = fs.readFileSync(project.path('log'), 'utf8').trim().split('\n');
    assert.deepEqual(log, [...Array(5).fill('done'), 'host SIGINT']);
  });
}
