// npm run chaos -- [--calls N] [--kills N] [--seed N] [--sabotage NAME]
// The seed fixes the choices made, not the moments at which the system schedules them.

import fs from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

import { audit } from './audit.mjs';
import { childrenOf, playRound } from './round.mjs';
import { sabotage } from './sabotage.mjs';

const KILLS_PER_ROUND = 10;

function randomFrom(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1;
  const next = () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
  const between = (least, most) => least + Math.floor(next() * (most - least + 1));
  return {
    between,
    chance: (odds) => next() < odds,
    pick: (list) => list[between(0, list.length - 1)],
  };
}

const text = { type: 'string' };
const { values } = parseArgs({ options: { calls: text, kills: text, seed: text, sabotage: text } });
const [calls, kills, seed] = [values.calls ?? 1e6, values.kills ?? 2000, values.seed ?? 1].map(
  Number,
);
if (![calls, kills, seed].every((value) => Number.isInteger(value) && value > 0)) {
  throw new Error('--calls, --kills and --seed take whole numbers above 0');
}

const directory = fs.mkdtempSync(join(tmpdir(), 'sturdy-chaos-'));
process.on('exit', () => fs.rmSync(directory, { recursive: true, force: true }));
const built = fileURLToPath(new URL('../../dist', import.meta.url));
const entry = join(
  values.sabotage ? sabotage(built, directory, values.sabotage) : built,
  'index.cjs',
);
const library = createRequire(import.meta.url)(entry);

const rounds = Math.ceil(kills / KILLS_PER_ROUND / 2) * 2;
const share = { calls: Math.ceil(calls / rounds), kills: Math.ceil(kills / rounds) };
const tally = { calls: 0, kills: 0, killsMidCall: 0, largeCalls: 0, outcomes: {} };
for (let round = 0; round < rounds; round++) {
  const transport = (process.env.STURDY_WORKERS_TRANSPORT = round % 2 === 0 ? 'shm' : 'socket');
  const log = join(directory, 'starts');
  fs.writeFileSync(log, '');
  const env = { CHAOS_LIBRARY: entry, CHAOS_LOG: log };
  const played = await playRound(library, randomFrom(seed * 100_000 + round), env, share);
  const faults = audit(played, fs.readFileSync(log, 'utf8'));
  if (childrenOf().length > 0) faults.push(`processes are left: ${childrenOf()}`);
  if (faults.length > 0) {
    console.error(`Round ${round} (${transport}, seed ${seed}) broke ${faults.length} promises:`);
    console.error(faults.slice(0, 10).join('\n'));
    process.exit(1);
  }
  tally.calls += played.calls.length;
  tally.kills += played.kills;
  tally.killsMidCall += played.killsMidCall;
  for (const { error, size } of played.calls) {
    const outcome = error
      ? `${error.name}${error.started === false ? ', not started' : ''}`
      : 'resolved';
    tally.outcomes[outcome] = (tally.outcomes[outcome] ?? 0) + 1;
    tally.largeCalls += Number(size > 0);
  }
  if (round % 20 === 19) console.log(`${round + 1} of ${rounds} rounds`);
}
console.log(`No promise was broken in ${rounds} rounds (seed ${seed}):`, tally);
