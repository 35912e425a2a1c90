// An HTTP service that outlives its workers, and finishes accepted requests on SIGTERM.
// Usage: node main.mjs [port]

import { once } from 'node:events';
import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';

import {
  closeOnSignals,
  createPool,
  WorkerCrashedError,
  WorkerError,
  WorkerTimeoutError,
} from 'sturdy-workers';

/** @import { IncomingMessage, ServerResponse } from 'node:http' */
/** @import { AddressInfo } from 'node:net' */
/** @import { WorkerPool } from 'sturdy-workers' */
/** @import { Messages } from './worker.mjs' */
/** @typedef {[status: number, body: object]} Reply */

const ORIGIN = 'http://127.0.0.1';

const port = process.argv[2] ?? '3000';
if (!/^\d+$/.test(port) || Number(port) > 65_535) {
  console.error(`The port must be a number from 0 to 65535, but is '${port}'.`);
  process.exit(2);
}

/** @type {WorkerPool<Messages>} */
const pool = await createPool({
  script: new URL('./worker.mjs', import.meta.url),
  size: 2,
  execArgv: ['--max-old-space-size=24'],
  stdio: 'ignore',
  timeout: 30_000,
  maxQueue: 100,
  unexpectedShutdown: { strategy: 'retry', attempts: 2 },
});
pool.on('crash', ({ pid, diagnosis }) => console.error(`Worker ${pid} crashed: ${diagnosis}`));

let isStopping = false;

const server = createServer(async (request, response) => {
  // `server.close()` ends only the connections that are idle at that moment.
  response.once('close', () => {
    if (isStopping) server.closeIdleConnections();
  });
  try {
    if (request.method === 'POST' && request.url === '/gzip') await compress(request, response);
    else reply(response, await answer(request.url ?? '/'));
  } catch (error) {
    // Once a body has begun, only a broken connection tells the client that it is incomplete.
    if (response.headersSent || response.destroyed) response.destroy();
    else reply(response, explain(error));
  }
});

// The pool still works during this hook, so a request that was accepted can send more calls.
closeOnSignals({
  async beforeClose() {
    isStopping = true;
    await new Promise((resolve) => server.close(resolve));
  },
  onShutdown: () => console.log('Drained'),
});

await once(server.listen(Number(port), '127.0.0.1'), 'listening');
console.log(`Listening on ${ORIGIN}:${/** @type {AddressInfo} */ (server.address()).port}`);

/**
 * Pipes the upload through a worker and back. Neither process ever holds all of it.
 * @param {IncomingMessage} request
 * @param {ServerResponse} response
 */
async function compress(request, response) {
  const clientLeft = new AbortController();
  response.once('close', () => clientLeft.abort());
  const chunks = pool.stream('gzip', undefined, { input: request, signal: clientLeft.signal });
  // Until the first chunk has come, a failure can still have a status of its own.
  const first = await chunks.next();
  response.writeHead(200, { 'content-type': 'application/gzip' }).write(first.value);
  await pipeline(chunks, response);
}

/**
 * @param {ServerResponse} response
 * @param {Reply} reply
 */
function reply(response, [status, body]) {
  response.writeHead(status, { 'content-type': 'application/json' });
  response.end(`${JSON.stringify(body)}\n`);
}

/**
 * @param {string} target
 * @returns {Promise<Reply>}
 */
async function answer(target) {
  if (!URL.canParse(target, ORIGIN)) return [400, { error: 'The URL is malformed' }];
  const { pathname, searchParams } = new URL(target, ORIGIN);
  if (pathname === '/health') {
    const { state, inFlight, queued, totals, workers } = pool.snapshot();
    return [pool.isActive ? 200 : 503, { state, inFlight, queued, totals, workers }];
  }
  if (pathname !== '/anagrams')
    return [404, { error: 'Try /anagrams?word=stop, /health or POST /gzip' }];
  const word = searchParams.get('word');
  if (!word) return [400, { error: "The query needs a 'word'" }];
  return [200, await pool.send('anagrams', word)];
}

/**
 * @param {unknown} error
 * @returns {Reply}
 */
function explain(error) {
  if (error instanceof WorkerCrashedError && error.code === 'ERR_WORKER_CRASHED')
    return [500, { error: error.code, diagnosis: error.diagnosis, attempts: error.attempts }];
  if (error instanceof WorkerTimeoutError) return [504, { error: error.code }];
  // The queue is full, the time to stop is up, or the pool has passed its crash limit.
  if (error instanceof WorkerError) return [503, { error: error.code }];
  console.error(error);
  return [500, { error: 'The request failed' }];
}
