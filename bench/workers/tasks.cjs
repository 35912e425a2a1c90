// The work that every contestant runs.

const fs = require('node:fs');

exports.echo = (value) => value;
exports.pid = () => process.pid;
exports.never = () => new Promise(() => {});

exports.compute = (steps) => {
  let state = 1;
  for (let step = 0; step < steps; step++) state = (Math.imul(state, 1664525) + 1013904223) | 0;
  return state;
};

/** Marks the last byte, and gives the bytes back. */
exports.mark = (bytes) => (bytes[bytes.length - 1]++, bytes);
exports.markAndMove = (bytes) => require('piscina').move(exports.mark(bytes));

exports.minify = async (source) => (await require('terser').minify(source, { module: true })).code;

/** The first try writes its pid to `path` and hangs. SIGTERM then ends it with exit code 1. */
exports.hangOnce = (path) => {
  if (fs.existsSync(path)) return 'retried';
  process.on('SIGTERM', () => process.reallyExit(1));
  fs.writeFileSync(path, String(process.pid));
  return exports.never();
};
