// Loading a built-in module takes up to several milliseconds, so those that a plain call does not
// need are loaded on first use.

export const loadAsyncHooks = (): typeof import('node:async_hooks') => require('node:async_hooks');
export const loadInspector = (): typeof import('node:inspector') => require('node:inspector');
export const loadModule = (): typeof import('node:module') => require('node:module');
export const loadNet = (): typeof import('node:net') => require('node:net');
export const loadOs = (): typeof import('node:os') => require('node:os');
export const loadStream = (): typeof import('node:stream') => require('node:stream');
export const loadThreads = (): typeof import('node:worker_threads') =>
  require('node:worker_threads');
export const loadTty = (): typeof import('node:tty') => require('node:tty');
export const loadV8 = (): typeof import('node:v8') => require('node:v8');
