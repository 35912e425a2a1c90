// The module of every worker. It loads the plugin that its argument names.

import { getHost } from 'sturdy-workers';

/** @import { HostFunctions } from 'sturdy-workers' */
/** @typedef {HostFunctions<ReturnType<typeof import('./store.mjs').storeFor>>} Store */
/** @typedef {(text: string, store: Store) => Promise<string>} Plugin */

const store = /** @type {Store} */ (getHost());
/** @type {{ default: Plugin }} */
const { default: plugin } = await import(`./plugins/${process.argv[2]}.mjs`);

/** @param {string} text */
export const onMessage = (text) => plugin(text, store);
