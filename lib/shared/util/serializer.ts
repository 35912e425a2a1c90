// Jest's jsdom environment has no such global.
import { TextDecoder } from 'node:util';

import { satisfying } from './validate';

/**
 * Replaces structured cloning for payloads, results and stream items. Host and worker must use
 * classes of the same name.
 */
export abstract class Serializer {
  /** `data` is the whole message: `{ type, payload, tx }`. */
  abstract serialize(data: unknown): string | Uint8Array;
  /** `input` is a string or bytes, whichever `serialize` gave. */
  abstract deserialize(input: string | Uint8Array): unknown;
}

export class JsonSerializer extends Serializer {
  serialize(data: unknown): string {
    return JSON.stringify(data);
  }

  deserialize<T = unknown>(input: string | Uint8Array): T {
    return JSON.parse(typeof input === 'string' ? input : new TextDecoder().decode(input)) as T;
  }
}

export const checkSerializer = satisfying<Serializer>(
  'an instance of a Serializer subclass',
  (value) => {
    const { serialize, deserialize } = Object(value) as Partial<Serializer>;
    return typeof serialize === 'function' && typeof deserialize === 'function';
  },
);

export function serializerName(serializer: Serializer | undefined): string | undefined {
  return serializer?.constructor?.name;
}
