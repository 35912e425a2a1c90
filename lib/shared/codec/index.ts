// Values to bytes and back, with every failure turned into a WorkerMessageError.

import { WorkerMessageError } from '../api/errors';
import { messageOf } from '../util/quote';
import { Reader } from './decode';
import { encode } from './encode';
import { findFlaw, type FlawCheck } from './flaws';
import { ERROR_BYTES } from './limits';
import { refusal, rootName, subject, unsendable } from './refusals';
import { decodeThrown, describeThrown, isError } from './thrown';
import { FRAMING_BYTES, idsOf, TOO_LARGE, Writer } from './writer';

export { Reader, Source } from './decode';
export { classNameOf, prototypeNamed } from './error-classes';
export { buildException } from './exception';
export { limitGarbage } from './garbage';
export { isDomException, objectsIn, replaceIn } from './graph';
export { deserialize, serialize } from './serializing';
export { isShared } from './shared-buffers';
export { isError } from './thrown';
export { tracksLength } from './views';
export { idsOf, type Segments, Writer } from './writer';

/** `part` and `type` name the value in errors: "the payload of 'resize'". */
export function writeValue(
  writer: Writer,
  value: unknown,
  limit: number,
  part: string,
  type?: string,
): void {
  try {
    writer.limit = writer.size + limit + FRAMING_BYTES;
    const size = encode(writer, value);
    if (size > limit && (bareSize(value) ?? size) > limit) throw TOO_LARGE;
  } catch (cause) {
    if (cause !== TOO_LARGE) throw unsendable(value, part, type, cause);
    throw new WorkerMessageError(
      `${subject(part, type)} is too large: maxMessageBytes is ${limit}`,
    );
  }
}

export function encodeWorkerData(
  value: unknown,
  limit: number,
  prefix: Buffer,
): { bytes: Buffer; segments?: string[] } {
  const writer = Writer.take();
  writeValue(writer, value, limit, 'workerData');
  const segments = idsOf(writer.segments);
  return { bytes: writer.toBuffer(prefix), segments };
}

/** The refusal of a value in which `check` finds a flaw, for a destination with rules of its own. */
export function refusalBy(check: FlawCheck, value: unknown, part: string, type?: string): Error {
  const why = findFlaw(value, rootName(part), check) ?? 'it holds a value that cannot be kept';
  return new WorkerMessageError(`${subject(part, type)} cannot be sent: ${why}`);
}

export function readValue(reader: Reader, part: string, type?: string): unknown {
  try {
    return reader.decode();
  } catch (cause) {
    throw refusal(part, type, 'cannot be read', cause);
  }
}

/** Never throws: a thrown value that cannot be sent is replaced by an error that says so. */
export function writeThrown(
  writer: Writer,
  thrown: unknown,
  maxMessageBytes: number,
  type?: string,
): void {
  const limit = Math.max(maxMessageBytes, ERROR_BYTES);
  const { length } = writer;
  // An error may outlive its sender, in a crash report or in a queue.
  writer.shares = false;
  try {
    writeValue(writer, describeThrown(thrown, limit), limit, 'error', type);
  } catch (error) {
    writer.length = length;
    writer.attachments = undefined;
    writer.attachedBytes = 0;
    // The path must start at what was thrown, not at its description.
    const cause = error instanceof WorkerMessageError ? error.cause : undefined;
    const explained = cause && !isError(thrown) ? unsendable(thrown, 'error', type, cause) : error;
    const text = messageOf(explained).slice(0, 1000);
    writeValue(writer, describeThrown(new WorkerMessageError(text), limit), limit, 'error');
  }
}

/** Never throws: it returns what was thrown, or an error that says why that cannot be read. */
export function readThrown(reader: Reader, type?: string): unknown {
  try {
    return decodeThrown(reader);
  } catch (cause) {
    return refusal('error', type, 'cannot be read', cause);
  }
}

/** Has V8 compile the common paths now, which would otherwise add half a millisecond to a first call. */
export function warmUp(): void {
  const writer = Writer.take();
  writer.string('type');
  writeValue(writer, { list: [1, 'text'] }, Infinity, 'payload');
  const reader = Reader.of(writer.toBuffer());
  reader.key();
  readValue(reader, 'payload');
}

function bareSize(value: unknown): number | undefined {
  if (typeof value === 'string') return Buffer.byteLength(value);
  return Buffer.isBuffer(value) ? value.length : undefined;
}
