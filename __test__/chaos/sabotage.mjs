// Breaks one guard in a copy of the built package, to show that the chaos run notices.

import fs from 'node:fs';
import { join } from 'node:path';

export const SABOTAGES = {
  /** The core is allowed one attempt more than the user gave. */
  attempts: ['/* MaxAttempts */, call.maxAttempts,', '/* MaxAttempts */, call.maxAttempts + 1,'],
  /** Every crashed call claims that it never started. */
  started: [
    'messageType, attempts, maxAttempts, started }',
    'messageType, attempts, maxAttempts, started: false }',
  ],
  /** The core gives each worker one call more than `maxInFlight`. */
  limit: ['maxInFlight: options.maxInFlight ??', 'maxInFlight: options.maxInFlight + 1 ||'],
  /** Retries keep a worker to themselves for an hour. */
  progress: ['isolateRetries: options.isolateRetriesMs ??', 'isolateRetries: 36e5 ??'],
  /** A lease's calls go to any worker. */
  lease: ['call.routeKind = 3 /* Lease */', 'call.routeKind = 0'],
  /** `overlap: false` is ignored. */
  overlap: ['overlap: options.overlap ??', 'overlap: true ??'],
};

export function sabotage(dist, directory, name) {
  if (!Object.hasOwn(SABOTAGES, name))
    throw new Error(`--sabotage takes ${Object.keys(SABOTAGES).join(', ')}`);
  const [intact, broken] = SABOTAGES[name];
  const copy = join(directory, 'dist');
  fs.cpSync(dist, copy, { recursive: true });
  const path = ['sturdy-launcher.cjs', 'sturdy-host.cjs']
    .map((file) => join(copy, file))
    .find((file) => fs.readFileSync(file, 'utf8').includes(intact));
  if (!path) throw new Error(`The code to break has changed: ${intact}`);
  fs.writeFileSync(path, fs.readFileSync(path, 'utf8').replace(intact, broken));
  return copy;
}
