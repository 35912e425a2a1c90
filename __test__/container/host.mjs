// Runs one scenario inside the guest that scripts/test-container.mjs boots.

import { SCENARIOS } from './scenarios.mjs';

await SCENARIOS[process.argv[2]].run();
