// Runs each plugin in a process of its own, and keeps its data in the host, where it outlives a crash.
// Usage: node main.mjs

import { createRuntime } from 'sturdy-workers';

import { storeFor, stores } from './store.mjs';

/** @import { ExportsOf, WorkerRuntime } from 'sturdy-workers' */

const PLUGINS = ['counter', 'flaky', 'nosy'];
const MESSAGES = ['good morning', 'how are you'];

/** @type {WorkerRuntime<ExportsOf<typeof import('./loader.mjs')>>} */
const runtime = createRuntime({
  module: new URL('./loader.mjs', import.meta.url),
  argsForKey: (plugin) => [plugin],
  // The host chooses the store. No plugin names one, so none can name another's.
  expose: ({ key }) => storeFor(key),
  timeout: { onMessage: 5000 },
});
runtime.on('crash', (plugin, { diagnosis }) => console.log(`${plugin} crashed: ${diagnosis}`));

for (const text of MESSAGES) {
  console.log(`> ${text}`);
  for (const plugin of PLUGINS) {
    const { onMessage } = runtime.proxy(plugin);
    console.log(`${plugin}: ${await onMessage(text).catch((error) => error.code)}`);
  }
}
await runtime.shutdown({ drain: true });

for (const [plugin, data] of stores)
  console.log(`${plugin} has stored ${JSON.stringify(Object.fromEntries(data))}`);
