// One contestant on one measure, in a process of its own. It prints the figures as JSON.

import { writeSync } from 'node:fs';

import { CONTESTANTS } from './contestants.mjs';
import { MEASURES } from './measures.mjs';
import { serving } from './serving.mjs';
import { TWO_WAY_MEASURES } from './two-way.mjs';

const [contestant, measure, input = '{}'] = process.argv.slice(2);
// Workers must not inherit a profiler's flags.
process.execArgv.length = 0;
// Only its own trials load the server's modules, since others time the loading of some of them.
const measures = measure === 'server' ? await import('./server.mjs') : MEASURES;
const figures = await ({ ...TWO_WAY_MEASURES, serving }[measure]?.(contestant) ??
  measures[measure](CONTESTANTS[contestant], { ...JSON.parse(input), contestant }));
writeSync(1, JSON.stringify(figures));
process.exit(0);
