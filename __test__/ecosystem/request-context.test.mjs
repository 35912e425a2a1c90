// The recipes of docs/request-context.md, taken from the page and run with the real packages.

import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';

import { root } from '../../scripts/run.mjs';
import { startRedis } from '../bullmq/redis.mjs';
import { parsePage } from '../support/pages.mjs';
import { NODE_20, NODE_24, Project, succeeded } from './project.mjs';

const OPEN_TELEMETRY = ['api', 'sdk-trace-base', 'sdk-trace-node'].map(
  (name) => `@opentelemetry/${name}`,
);
const needsRedis = {
  skip: spawnSync('redis-server', ['--version']).status !== 0 && 'redis-server is not installed',
};

const project = new Project(['request-context'])
  .install()
  .link('pino', 'winston', ...OPEN_TELEMETRY);
for (const name of ['bullmq', 'ioredis'])
  fs.symlinkSync(
    join(root, 'node_modules', name),
    project.path(`node_modules/${name}`),
    'junction',
  );
for (const { type, lang, value } of (await parsePage('docs/request-context.md')).nodes)
  if (type === 'code' && lang === 'js') project.write(value.match(/^\/\/ (\S+)/)[1], value);

const jsonLines = (text) => text.split('\n').map((line) => JSON.parse(line));

describe('OpenTelemetry', () => {
  const spansOf = (node, ...args) =>
    JSON.parse(succeeded(project.run(node, ['--import', './sdk.mjs', 'traced-host.mjs', ...args])));

  function outline(spans, parent, indent = '') {
    return spans
      .filter((span) => span.parent === parent?.id && (!parent || span.trace === parent.trace))
      .flatMap((span) => [
        indent + [span.name, span.attempt, span.error].filter(Boolean).join(', '),
        ...outline(spans, span, `${indent}  `),
      ]);
  }

  const TRACES = [
    'request to ship',
    '  ship, exit',
    '  ship, exit',
    '  ship, 3',
    '    pack',
    'request to refuse',
    '  refuse, 1, RangeError: sold out',
  ];

  test('the set-up has at most 20 lines, with the two that attach it', () => {
    const lines = fs.readFileSync(project.path('tracing.mjs'), 'utf8').split('\n');
    assert.ok(lines.filter((line) => line && !line.startsWith('//')).length + 2 <= 20);
  });

  for (const [version, node] of Object.entries({ 20: NODE_20, 24: NODE_24 })) {
    test(`one trace leads from the caller through each attempt, on Node ${version}`, () => {
      assert.deepEqual(outline(spansOf(node)), TRACES);
    });
  }

  test('it holds through BullMQ', needsRedis, async (t) => {
    const { connection } = await startRedis(t);
    assert.deepEqual(outline(spansOf(NODE_20, JSON.stringify(connection))), TRACES);
  });
});

test("pino's lines have the id of their request, up to a crash", () => {
  const lines = jsonLines(succeeded(project.node(['logged-host.mjs'])));
  assert.deepEqual(
    lines.map(({ msg, requestId, attempt }) => [msg, requestId, attempt]),
    [
      ['second', 'b', 1],
      ['first', 'a', 1],
      ['fragile', 'c', 1],
      ['fragile', 'c', 2],
    ],
  );
});

describe('a logger keeps the details of a crash', () => {
  for (const [name, [field, level]] of Object.entries({
    pino: ['msg', 40],
    winston: ['message', 'warn'],
  })) {
    test(name, () => {
      const [line, ...others] = jsonLines(succeeded(project.node(['logger.mjs', name])));
      assert.match(line[field], /'failing\.mjs'.* crashed/);
      assert.deepEqual(
        [line.level, line.diagnosis, line.messages[0].tag, line.cause.message, others],
        [level, 'uncaught-exception', 'order 7', 'stray', []],
      );
      assert.match(line.cause.stack, /failing\.mjs:\d+/);
    });
  }

  test('console', () => {
    const { status, stderr } = project.node(['logger.mjs', 'console']);
    assert.equal(status, 0, stderr);
    for (const part of [
      / crashed/,
      /diagnosis: 'uncaught-exception'/,
      /tag: 'order 7'/,
      /cause: RangeError: stray/,
    ])
      assert.match(stderr, part);
  });
});

test('the Prometheus text has counts and run times by type', () => {
  const { status, stdout, stderr } = project.node(['scrape.mjs']);
  assert.equal(status, 0, stderr);
  assert.ok(stdout.endsWith('\n'));
  const samples = new Map();
  let family;
  for (const line of stdout.trimEnd().split('\n')) {
    if (line.startsWith('#')) {
      [, family] = line.match(/^# TYPE (\w+) (?:counter|gauge|summary)$/);
      continue;
    }
    const [, name, labels = '', value] = line.match(
      /^(\w+)(\{(?:\w+="(?:[^"\\]|\\["\\n])*",?)+\})? ([\d.e-]+)$/,
    );
    assert.equal(name, family);
    samples.set(name + labels, Number(value));
  }
  for (const [series, value] of Object.entries({
    'worker_calls_total{type="work",event="completed"}': 2,
    'worker_calls_total{type="crash",event="retried"}': 1,
    'worker_calls_total{type="crash",event="failed"}': 1,
    'worker_calls_total{type="a \\"b\\"\\\\\\n",event="failed"}': 1,
    worker_crashes_total: 2,
    worker_queued: 0,
  }))
    assert.equal(samples.get(series), value, series);
  assert.ok(samples.get('worker_run_seconds{type="work",quantile="0.5"}') >= 0.015);
});
