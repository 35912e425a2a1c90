// npm run chaos -- [--calls N] [--kills N] [--seed N] [--sabotage NAME] [--library DIR]
//                  [--without FEATURE,...] [--rounds N] [--round N]
// The seed fixes the choices made, not the moments at which the system schedules them.

import fs from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

import { buildFaultsAddon } from '../support/addon.mjs';
import { audit } from './audit.mjs';
import { childrenOf } from './disturb.mjs';
import { isNamed } from './faults.mjs';
import { FEATURES, optionsKnownTo, planRound } from './plan.mjs';
import { playRound } from './round.mjs';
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
const { values } = parseArgs({
  options: {
    calls: text,
    kills: text,
    seed: text,
    sabotage: text,
    library: text,
    without: text,
    rounds: text,
    round: text,
  },
});
const [calls, kills, seed] = [values.calls ?? 1e6, values.kills ?? 2000, values.seed ?? 1].map(
  Number,
);
if (![calls, kills, seed].every((value) => Number.isInteger(value) && value > 0)) {
  throw new Error('--calls, --kills and --seed take whole numbers above 0');
}
const without = values.without?.split(',') ?? [];
if (!without.every((feature) => FEATURES.includes(feature))) {
  throw new Error(`--without takes any of ${FEATURES.join(',')}`);
}
const rounds = Number(values.rounds ?? Math.ceil(kills / KILLS_PER_ROUND / 2) * 2);
if (!Number.isInteger(rounds) || rounds < 1)
  throw new Error('--rounds takes a whole number above 0');
const chosen = [...Array(rounds).keys()].filter(
  (round) => `${round}` === (values.round ?? `${round}`),
);
if (chosen.length === 0) throw new Error(`--round takes a whole number below ${rounds}`);

const directory = fs.mkdtempSync(join(tmpdir(), 'sturdy-chaos-'));
process.on('exit', () => fs.rmSync(directory, { recursive: true, force: true }));
const built = resolve(values.library ?? fileURLToPath(new URL('../../dist', import.meta.url)));
const entry = join(
  values.sabotage ? sabotage(built, directory, values.sabotage) : built,
  'index.cjs',
);
const library = createRequire(import.meta.url)(entry);
const script = fileURLToPath(new URL('worker.cjs', import.meta.url));
const addon = process.platform === 'win32' ? '' : buildFaultsAddon(directory);
const known = await optionsKnownTo(library, script);

const share = { calls: Math.ceil(calls / rounds), kills: Math.ceil(kills / rounds) };
const tally = {
  calls: 0,
  kills: 0,
  killsMidCall: 0,
  largeCalls: 0,
  sharingCalls: 0,
  streamItems: 0,
  drainWaits: 0,
  stackSamples: 0,
  places: {},
  roles: {},
  outcomes: {},
};
const count = (counts, name) => (counts[name] = (counts[name] ?? 0) + 1);
for (const round of chosen) {
  const transport = (process.env.STURDY_WORKERS_TRANSPORT = round % 2 === 0 ? 'shm' : 'socket');
  const log = join(directory, 'log');
  for (const file of [log, `${log}.pids`]) fs.writeFileSync(file, '');
  const launch = { script, env: { CHAOS_LIBRARY: entry, CHAOS_LOG: log, CHAOS_ADDON: addon } };
  const random = randomFrom(seed * 100_000 + round);
  const plan = planRound(random, { known, without });
  const played = await playRound(library, plan, random, launch, share);
  const faults = audit(played, fs.readFileSync(log, 'utf8'));
  if (!played.stuck && childrenOf().length > 0) faults.push(`processes are left: ${childrenOf()}`);
  if (faults.length > 0) {
    console.error(`Round ${round} (${transport}, seed ${seed}) broke a promise:`, plan);
    console.error(faults.join('\n'));
    process.exit(1);
  }
  tally.calls += played.calls.length;
  for (const name of ['kills', 'killsMidCall', 'drainWaits']) tally[name] += played[name];
  tally.stackSamples += played.stacks.length;
  for (const place of played.places)
    count(tally.places, `${place.fault}, ${isNamed(place) ? 'named' : 'not named'}`);
  for (const { error, role, isLarge, indexes, sharedStarts } of played.calls) {
    const outcome = error
      ? `${error.name}${error.started === false ? ', not started' : ''}`
      : 'resolved';
    count(tally.outcomes, outcome);
    count(tally.roles, role);
    tally.largeCalls += Number(isLarge === true);
    tally.sharingCalls += Number(sharedStarts !== undefined);
    tally.streamItems += indexes?.length ?? 0;
  }
  if (round % 20 === 19) console.log(`${round + 1} of ${rounds} rounds`);
}
console.log(`No promise was broken in ${chosen.length} rounds (seed ${seed}):`, tally);
