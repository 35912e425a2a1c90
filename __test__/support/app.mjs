// A small application in a temporary folder, for tests of how its host is started.

import assert from 'node:assert/strict';
import fs from 'node:fs';
import { dirname } from 'node:path';

import { packageRoot, runNode, scratch } from './index.mjs';

export const LIBRARY = `require(${JSON.stringify(packageRoot)})`;

/** Its `worker.cjs` evaluates what it is sent as `run`. */
export function application(t, files = {}) {
  const folder = scratch(t);
  const worker = `${LIBRARY}.startWorkerServer({ run: (code) => eval(code) })`;
  for (const [name, text] of Object.entries({ 'worker.cjs': worker, ...files })) {
    fs.mkdirSync(dirname(folder.path(name)), { recursive: true });
    folder.write(name, text);
  }
  /** Resolves to what `main(start, input)` returns in a host. `start` creates a worker. */
  async function host(main, { flags = [], input, env, driver, ...options } = {}) {
    const defaults = JSON.stringify({ script: folder.path('worker.cjs'), driver });
    const program = folder.write(
      'host.cjs',
      `const start = (options) => ${LIBRARY}.createWorker({ ...${defaults}, ...options });
      (${main})(start, ${JSON.stringify(input)}).then((result) => console.log(JSON.stringify(result)))`,
    );
    const running = runNode(t, [...flags, program], { cwd: folder.dir, env, ...options });
    const { code, stdout, stderr } = await running.ended;
    assert.equal(code, 0, stderr);
    return JSON.parse(stdout);
  }
  return { ...folder, host };
}
