// One contestant on one measure, in a process of its own. It prints the figures as JSON.

import { writeSync } from 'node:fs';

import { CONTESTANTS } from './contestants.mjs';
import { MEASURES } from './measures.mjs';

const [contestant, measure, input = '{}'] = process.argv.slice(2);
// Workers must not inherit a profiler's flags.
process.execArgv.length = 0;
writeSync(1, JSON.stringify(await MEASURES[measure](CONTESTANTS[contestant], JSON.parse(input))));
process.exit(0);
