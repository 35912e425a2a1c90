// Any value as text for a message.

import { inspect } from 'node:util';

export function quote(value: unknown): string {
  return inspect(value, {
    depth: 1,
    maxArrayLength: 8,
    maxStringLength: 200,
    breakLength: Infinity,
  });
}

/** A property of a thrown value, if it is a string. Such a value may be anything, so this never throws. */
export function textIn(value: unknown, key: string): string | undefined {
  try {
    const found = (value as Record<string, unknown> | null | undefined)?.[key];
    return typeof found === 'string' ? found : undefined;
  } catch {
    return undefined;
  }
}

/** Never throws. */
export function messageOf(error: unknown): string {
  try {
    return textIn(error, 'message') ?? quote(error);
  } catch {
    return 'a value that cannot be shown';
  }
}
