import { once } from 'node:events';
import { connect, createServer } from 'node:net';

import { onEnd } from '../support/index.mjs';

/** A way to the test's Redis that can lose its answers, slow them down, and be cut. */
export async function startRelay(t, { host, port }) {
  const sockets = new Set();
  const relay = {
    /** `open`, `deaf` (commands arrive, answers are lost) or `cut`. */
    state: 'open',
    /** Milliseconds for each kilobyte of answers. */
    lag: 0,
    set(state) {
      if (relay.state === 'deaf' || state === 'cut') sockets.forEach((each) => each.destroy());
      relay.state = state;
    },
  };
  async function passAnswers(redis, client) {
    for await (const bytes of redis) {
      const size = relay.lag ? 1024 : bytes.length;
      for (let at = 0; at < bytes.length && relay.state === 'open'; at += size) {
        client.write(bytes.subarray(at, at + size));
        if (relay.lag) await new Promise((resolve) => setTimeout(resolve, relay.lag));
      }
    }
  }
  const server = createServer({ noDelay: true }, (client) => {
    if (relay.state === 'cut') return client.destroy();
    const redis = connect(port, host);
    for (const socket of [client, redis]) {
      sockets.add(socket.on('error', () => {}));
      socket.on('close', () => (sockets.delete(socket), client.destroy(), redis.destroy()));
    }
    client.pipe(redis);
    passAnswers(redis, client).catch(() => {});
  }).listen(0, host);
  await once(server, 'listening');
  onEnd(t, () => (relay.set('cut'), server.close()));
  return Object.assign(relay, { connection: { host, port: server.address().port } });
}
