import { createHash } from 'node:crypto';
import { appendFileSync, readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';

import { startWorkerServer } from 'sturdy-workers';

/** @import { HandlerContext, MessagesOf } from 'sturdy-workers' */
/** @typedef {MessagesOf<typeof handlers>} Messages */

/**
 * Holds a first attempt just before its reply, so that the demo's kill always hits a running call.
 * @param {HandlerContext} context
 */
async function waitToBeKilled({ attempt, progress }) {
  if (attempt > 1) return;
  progress('about to reply');
  await new Promise(() => {});
}

const handlers = {
  /**
   * Idempotent: running it twice does no harm.
   * @param {{ file: string, pause?: boolean }} payload
   * @param {HandlerContext} context
   */
  async pack({ file, pause }, context) {
    const content = readFileSync(file);
    const sha256 = createHash('sha256').update(content).digest('hex');
    const gzip = gzipSync(content);
    if (pause) await waitToBeKilled(context);
    return { sha256, gzip, bytes: content.length, attempt: context.attempt, pid: process.pid };
  },

  /**
   * Lists all that `root` includes. The bug is deliberate: it does not notice a cycle.
   * @param {{ root: string, includes: Map<string, string[]> }} payload
   */
  resolveIncludes({ root, includes }) {
    const found = [{ name: root, depth: 0 }];
    for (const { name, depth } of found) {
      for (const included of includes.get(name) ?? [])
        found.push({ name: included, depth: depth + 1 });
    }
    return found;
  },

  /**
   * The bug is deliberate: the expression backtracks without end on a long name that does not match.
   * @param {{ name: string }} payload
   */
  isArchive({ name }) {
    return /^(\w+-?)+\.gz$/.test(name);
  },

  /**
   * Not idempotent: running it twice bills twice.
   * @param {{ ledger: string, bytes: number, pause?: boolean }} payload
   * @param {HandlerContext} context
   */
  async bill({ ledger, bytes, pause }, context) {
    appendFileSync(ledger, `${bytes} bytes stored\n`);
    if (pause) await waitToBeKilled(context);
  },
};

await startWorkerServer(handlers);
