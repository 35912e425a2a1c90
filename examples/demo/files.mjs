import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const SKIPPED = new Set(['.git', 'node_modules', 'target']);
// Each file is read whole, and its compressed copy travels as one message.
const MOST_BYTES = 64 << 20;

/**
 * @param {string} directory
 * @returns {string[]}
 */
export function filesIn(directory) {
  return readdirSync(directory, { withFileTypes: true }).flatMap((entry) => {
    if (SKIPPED.has(entry.name)) return [];
    const path = join(directory, entry.name);
    if (entry.isDirectory()) return filesIn(path);
    return entry.isFile() && statSync(path).size <= MOST_BYTES ? [path] : [];
  });
}
