// Runs the Rust tests, the type tests, and the Node tests on both transports.
// Arguments select Node test files by part of their name, and skip the rest.

import { argumentsOn, testArguments, testEnvironment, TRANSPORTS } from './node-tests.mjs';
import { run } from './run.mjs';

const wanted = process.argv.slice(2);
const args = testArguments(wanted);
if (wanted.length === 0) {
  run('cargo', ['test', '--locked']);
  run(process.execPath, ['node_modules/typescript/bin/tsc', '-p', '__test__/types']);
}
for (const transport of TRANSPORTS) {
  console.log(`\nNode tests, transport: ${transport}`);
  const chosen = wanted.length === 0 ? argumentsOn(transport, args) : args;
  run(process.execPath, chosen, { env: testEnvironment(transport) });
}
