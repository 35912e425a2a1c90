// The host's bundle: its part of the public API, and the modules that lib/bullmq borrows.

export * from './abort';
export * from './call';
export * from './runtime';
export * from './sender';
export * from './signals';
export * from './worker';
