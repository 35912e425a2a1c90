// Keeps requests in flight to a local port, checks each answer, and prints the requests per second.

const assert = require('node:assert/strict');
const { once } = require('node:events');
const { connect } = require('node:net');
const { setTimeout: sleep } = require('node:timers/promises');

const [port, expected] = process.argv.slice(2);
const CONNECTIONS = 32;
const REQUEST = 'GET / HTTP/1.1\r\nHost: localhost\r\n\r\n';
let answers = 0;

// Node's HTTP client would need as much CPU as the server, and compete with it.
async function keepAsking() {
  const socket = connect(Number(port), '127.0.0.1').setEncoding('latin1');
  for (; ; answers++) {
    socket.write(REQUEST);
    const [answer] = await once(socket, 'data');
    assert.ok(answer.endsWith(`\r\n\r\n${expected}`), answer);
  }
}

async function main() {
  for (let count = 0; count < CONNECTIONS; count++) void keepAsking();
  await sleep(500);
  const [before, start] = [answers, performance.now()];
  await sleep(2000);
  console.log(((answers - before) / (performance.now() - start)) * 1000);
  process.exit(0);
}

void main();
