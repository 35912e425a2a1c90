// The option `serializer`. Every value that it applies to passes through these two functions, which
// hand the value back untouched if there is no serializer.

import { WorkerMessageError } from '../api/errors';
import { hasSegments } from '../bridge/segments';
import type { Message } from '../types/messages';
import type { Serializer } from '../util/serializer';
import { wrong } from '../util/validate';
import { findFlaw, type FlawCheck, type Link, linksIn } from './flaws';
import { isObject } from './graph';
import { refusal, subject } from './refusals';
import { isShared } from './shared-buffers';

/** A serializer sees each value as a message, whose type is that of the call with this ending. */
const TYPE_ENDINGS = { request: '', reply: 'Result', input: 'Input' };

const UNSERIALIZABLE = 'is a shared buffer, which a serializer cannot share. Send a copy of it';
const unserializable: FlawCheck = (value) => (isShared(value) ? UNSERIALIZABLE : undefined);

/**
 * Returns what to give to `writeValue`. The message comes in pieces, so that a call without a
 * serializer builds neither an object nor a string.
 */
export function serialize(
  serializer: Serializer | undefined,
  payload: unknown,
  role: keyof typeof TYPE_ENDINGS,
  callType: string,
  tx: string | number | undefined,
): unknown {
  if (!serializer) return payload;
  const type = `${callType}${TYPE_ENDINGS[role]}`;
  refuseSharedBuffers(payload, type);
  try {
    const output = serializer.serialize({ type, payload, tx: String(tx) });
    if (typeof output === 'string') return output;
    if (!ArrayBuffer.isView(output))
      throw wrong("A serializer's output", 'a string or bytes', output);
    return Buffer.from(output.buffer, output.byteOffset, output.byteLength);
  } catch (cause) {
    throw refusal('payload', type, 'cannot be serialized', cause);
  }
}

/** `sent` is what `readValue` returned. */
export function deserialize(
  serializer: Serializer | undefined,
  sent: unknown,
  type: string,
): unknown {
  if (!serializer) return sent;
  try {
    return (serializer.deserialize(sent as string | Buffer) as Message).payload;
  } catch (cause) {
    throw refusal('payload', type, 'cannot be deserialized', cause);
  }
}

function refuseSharedBuffers(payload: unknown, type: string): void {
  if (!hasSegments()) return;
  const flaw = findFlaw(payload, 'payload', unserializable, linksWithJson());
  if (flaw?.endsWith(UNSERIALIZABLE))
    throw new WorkerMessageError(`${subject('payload', type)} cannot be sent: ${flaw}`);
}

/** `toJSON` can hand a serializer what no field shows, such as a buffer in a private field. */
function linksWithJson(): (value: object) => Iterable<Link> {
  // As in `JSON.stringify`, a result's own `toJSON` is not called, since that might never end.
  const results = new Set<unknown>();
  return function* (value) {
    yield* linksIn(value);
    // A Buffer's `toJSON` would list all its bytes.
    if (results.has(value) || ArrayBuffer.isView(value)) return;
    const result = jsonOf(value);
    if (!isObject(result)) return;
    results.add(result);
    yield [() => '.toJSON()', () => result];
  };
}

function jsonOf(value: { toJSON?: unknown }): unknown {
  try {
    return typeof value.toJSON === 'function' ? value.toJSON('') : undefined;
  } catch {
    // A serializer that calls it will report this.
    return undefined;
  }
}
