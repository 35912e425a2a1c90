// Runs the supervisor's simulation for far longer than `cargo test` does, with a fresh seed.
// Usage: npm run test:simulation -- [cases for each of worker, pool and keys] [seed]

import { randomInt } from 'node:crypto';

import { run } from './run.mjs';

const [cases = '100000', seed = String(randomInt(2 ** 32))] = process.argv.slice(2);
for (const [name, value] of Object.entries({ cases, seed })) {
  if (/^\d+$/.test(value)) continue;
  console.error(`The ${name} must be a whole number, not '${value}'.`);
  process.exit(1);
}

console.log(`To repeat this run: npm run test:simulation -- ${cases} ${seed}`);
run('cargo', ['test', '--locked', 'supervisor::tests::simulation', '--', '--show-output'], {
  env: { ...process.env, SIMULATION_CASES: cases, SIMULATION_SEED: seed },
});
