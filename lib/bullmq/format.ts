// The job format (docs/bullmq.md). What one release has stored, every later one must read: a change
// needs a new version, and a reader for each older one. An option that older hosts may safely
// ignore needs neither.

import { messageOf, quote, type Reply, WorkerMessageError } from '../host/internal';
import { loadThrown, loadValue, storeOptions, storeThrown, storeValue } from './values';

const VERSION = 1;

/** A job's `data`. */
export interface StoredCall {
  version: typeof VERSION;
  type: string;
  payload: string;
  options: string;
}

/** The options of `send` that travel in a job. `send-options.ts` puts them in and takes them out. */
export interface CallOptions {
  timeout?: number;
  priority?: number;
  affinity?: string | number;
  tag?: unknown;
  meta?: unknown;
  wantsProgress?: boolean;
}

/** Stored before each start of the handler. */
export interface Claim {
  /** Starts so far, this one included. */
  attempts: number;
  maxAttempts: number;
  host: string;
  workerName: string;
}

export function writeCall(
  type: string,
  payload: unknown,
  options: CallOptions,
  limit: number,
): StoredCall {
  return {
    version: VERSION,
    type,
    payload: storeValue(payload, 'payload', type, limit),
    options: storeOptions(options, type),
  };
}

/** Leaves the values as they are, for `readCall`. */
export function checkCall(data: unknown): StoredCall {
  const call = checkVersion<StoredCall>(data, 'job');
  for (const field of ['type', 'payload', 'options'] as const) {
    if (typeof call[field] !== 'string')
      throw new WorkerMessageError(`The job is damaged: its ${field} is ${quote(call[field])}`);
  }
  return call;
}

export function readCall(call: StoredCall): { payload: unknown; options: CallOptions } {
  return reading(`The payload of '${call.type}'`, () => ({
    payload: loadValue(call.payload),
    options: loadValue(call.options) as CallOptions,
  }));
}

export function writeClaim(claim: Claim): string {
  return JSON.stringify(claim);
}

export function readClaim(text: string): Claim {
  const claim = JSON.parse(text) as Claim;
  // JSON has no Infinity, and writes null for it.
  return { ...claim, maxAttempts: claim.maxAttempts ?? Infinity };
}

/** A result that cannot be stored becomes an error that says so. */
export function writeReply({ succeeded, value }: Reply, type: string): string {
  if (!succeeded) return JSON.stringify({ version: VERSION, error: storeThrown(value, type) });
  try {
    return JSON.stringify({ version: VERSION, result: storeValue(value, 'result', type) });
  } catch (error) {
    return writeReply({ succeeded: false, value: error }, type);
  }
}

export function readReply(text: string, type: string): Reply {
  return reading(`The reply to '${type}'`, () => {
    const reply = checkVersion<{ result: string } | { error: string }>(JSON.parse(text), 'reply');
    return 'error' in reply
      ? { succeeded: false, value: loadThrown(reply.error) }
      : { succeeded: true, value: loadValue(reply.result) };
  });
}

function checkVersion<T>(stored: unknown, what: string): T {
  const { version } = Object(stored) as { version?: unknown };
  if (version === VERSION) return stored as T;
  throw new WorkerMessageError(
    version === undefined
      ? `The ${what} has no format version, so it does not come from sturdy-workers`
      : `The ${what} has format version ${quote(version)}, but this release of sturdy-workers reads only version ${VERSION}. Upgrade it`,
  );
}

function reading<T>(subject: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new WorkerMessageError(`${subject} cannot be read: ${messageOf(cause)}`, { cause });
  }
}
