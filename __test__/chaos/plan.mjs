// Chooses a round's handle, options and features at random.

export const ALLOWED_STARTS = { once: 1, twice: 2, often: 4 };
export const FEATURES = [
  'streams',
  'dependents',
  'middleware',
  'recycling',
  'drain',
  'reloads',
  'faults',
  'two-way',
  'sharing',
  'leases',
  'retiring',
  'no-overlap',
];

/** Which of the newer options this build accepts. A runtime starts no process until it is called. */
export async function optionsKnownTo(library, script) {
  const known = new Set('createSharedBuffer' in library ? ['createSharedBuffer'] : []);
  const options = {
    isolateRetriesMs: 1,
    consumerTimeoutMs: 1,
    captureStacks: true,
    expose: {},
    overlap: true,
  };
  for (const [name, value] of Object.entries(options)) {
    try {
      await library.createRuntime({ script, argsForKey: () => [], [name]: value }).shutdown();
      known.add(name);
    } catch (error) {
      if (!error.message.includes(name)) throw error;
    }
  }
  return known;
}

export function planRound(random, { known, without }) {
  const uses = (feature, odds) => random.chance(odds) && !without.includes(feature);
  const ifUsed = (feature, odds, choices) => [random.pick(choices)].find(() => uses(feature, odds));
  const kind = random.pick(['worker', 'pool', 'runtime']);
  const size = random.pick([2, { min: 1, max: 2 }, { min: 1, max: 3 }]);
  const workers = { worker: 1, pool: size.max ?? size, runtime: 2 }[kind];
  const maxInFlight = random.pick([1, 2, 8, Infinity]);
  const messages = ifUsed('recycling', 0.5, [5, 50, 500]);
  const maxQueue = ifUsed('drain', 0.5, [4, 64]);
  const isolateRetriesMs = random.pick([0, 50, 300]);
  const plan = {
    kind,
    limit: workers * maxInFlight,
    streams: uses('streams', 0.8),
    stalls: known.has('consumerTimeoutMs'),
    dependents: uses('dependents', 0.8),
    // A consumer's call needs a place beside its stream.
    hasSparePlace: maxInFlight > 1 || kind === 'pool',
    reloads: uses('reloads', 0.5),
    samplesStacks: known.has('captureStacks'),
    faults: known.has('captureStacks') && uses('faults', 0.6),
    twoWay: known.has('expose') && uses('two-way', 0.8),
    middleware: ifUsed('middleware', 0.6, ['sync', 'async', 'async']),
    options: {
      maxInFlight,
      resendUnstarted: random.chance(0.5),
      standby: random.pick([0, 0, 1]),
      ...(messages && { recycleAfter: { messages } }),
      ...(maxQueue && { maxQueue }),
      ...(known.has('isolateRetriesMs') && { isolateRetriesMs }),
      ...(kind === 'pool' && { size, idleTimeoutMs: 20 }),
      ...(kind === 'runtime' && { maxWorkers: workers }),
    },
    sharing: known.has('createSharedBuffer') && uses('sharing', 0.8),
  };
  // A build that knows `overlap` has leases and `retire()` too.
  if (!known.has('overlap')) return plan;
  plan.leases = uses('leases', 0.7);
  plan.retiring = uses('retiring', 0.6);
  if (uses('no-overlap', 0.4)) {
    Object.assign(plan.options, { overlap: false, standby: 0 });
    // A consumer's call may have to wait for the successor of the process that runs its stream.
    plan.hasSparePlace = false;
  }
  return plan;
}
