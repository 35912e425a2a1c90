// Straight-line code for the objects that are sent most. A loop over keys makes V8 look up each
// property by name, which costs more than encoding its value. Without this code, the benchmark's
// row `records` is about a fifth slower.
//
// Keys enter the code only as JSON string literals. Where code cannot be made from strings, the
// loop stays in use.

import type { ReadRecord, Shape, WriteRecord } from './shapes';

/**
 * Compiling costs far more than one pass of the loop, so only a shape that has recurred this often
 * gets code.
 */
const USES_BEFORE_COMPILING = 256;

/** These two count a use of the shape, and give it code once it has proved common. */
export function noteWrite(shape: Shape): void {
  if (++shape.uses !== USES_BEFORE_COMPILING || !shape.words) return;
  const writes = literalsOf(shape).map((key) => `encoder.write(record[${key}], depth);`);
  shape.write = compile<WriteRecord>('encoder, record, depth', writes.join(''));
}

export function noteRead(shape: Shape): void {
  if (++shape.uses !== USES_BEFORE_COMPILING || !shape.words || shape.keys.includes('__proto__'))
    return;
  const keys = literalsOf(shape);
  // A field may refer back to its record, which must then exist first.
  shape.read = compile<ReadRecord>(
    'reader, objects',
    `if (objects === undefined) return { ${keys.map((key) => `${key}: reader.value()`).join()} };
    const record = { ${keys.map((key) => `${key}: undefined`).join()} };
    objects.push(record);
    ${keys.map((key) => `record[${key}] = reader.value();`).join('')}
    return record;`,
  );
}

const literalsOf = ({ keys }: Shape): string[] => keys.map((key) => JSON.stringify(key));

function compile<T>(parameters: string, body: string): T | undefined {
  try {
    return new Function(parameters, body) as T;
  } catch {
    // Node runs with --disallow-code-generation-from-strings, or the stack is nearly full.
    return undefined;
  }
}
