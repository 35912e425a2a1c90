import { pipeline } from 'node:stream';
import { createGzip } from 'node:zlib';

import { startWorkerServer } from 'sturdy-workers';

/** @import { HandlerContext, MessagesOf } from 'sturdy-workers' */
/** @typedef {MessagesOf<typeof handlers>} Messages */

/**
 * A dozen letters are enough to exhaust the heap, which no try/catch can stop.
 * @param {string[]} letters
 * @returns {string[]}
 */
function orderings(letters) {
  if (letters.length === 0) return [''];
  return letters.flatMap((first, at) =>
    orderings(letters.toSpliced(at, 1)).map((rest) => first + rest),
  );
}

const handlers = {
  /** @param {string} word */
  anagrams(word) {
    const all = [...new Set(orderings([...word]))].sort();
    return { count: all.length, first: all.slice(0, 10) };
  },

  /**
   * @param {void} _payload
   * @param {HandlerContext<unknown, unknown, Buffer>} context
   * @returns {AsyncIterable<Buffer>}
   */
  gzip(_payload, { input }) {
    // An error in the input destroys the stream that is returned, and so reaches the caller.
    return pipeline(input, createGzip(), () => {});
  },
};

await startWorkerServer(handlers);
