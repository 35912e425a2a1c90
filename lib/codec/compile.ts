// Straight-line code for the objects that are sent most. A loop over keys makes V8 look up each
// property by name, which costs more than encoding its value.
//
// Keys enter the code only as JSON string literals. Where code cannot be made from strings, the
// loop stays in use.

import type { ReadRecord, Shape, WriteRecord } from './shapes';

const USES_BEFORE_COMPILING = 256;

/** Counts a use of the shape, and gives it `read` and `write` once it has proved common. */
export function noteUse(shape: Shape): void {
  if (++shape.uses !== USES_BEFORE_COMPILING || shape.shadows || shape.words.length === 0) return;
  const literals = shape.keys.map((key) => JSON.stringify(key));
  const reads = literals.map((key) => `${key}: reader.value()`);
  const writes = literals.map((key) => `encoder.write(record[${key}], depth) && `);
  try {
    shape.read = new Function('reader', `return { ${reads.join(', ')} }`) as ReadRecord;
    const body = `return ${writes.join('')}true`;
    shape.write = new Function('encoder', 'record', 'depth', body) as WriteRecord;
  } catch {
    // Node runs with --disallow-code-generation-from-strings, or the stack is nearly full.
  }
}
