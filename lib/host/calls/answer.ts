// A call's way back: decodes what its handler sent, and gives it to the call or its middleware.

import { WorkerMessageError } from '../../shared/api/errors';
import { creditsFor } from '../../shared/bridge/credits';
import { RecordKind } from '../../shared/bridge/protocol';
import { fromWorker } from '../../shared/calls/callers';
import { deserialize, type Reader, readThrown, readValue } from '../../shared/codec';
import { guarded } from '../../shared/util/logging';
import type { Serializer } from '../../shared/util/serializer';
import { unhandled } from '../../shared/util/unhandled';
import type { Call } from './call';

/** The records that carry what a handler sent about its call. */
export type AnswerKind =
  | RecordKind.Returned
  | RecordKind.Threw
  | RecordKind.Item
  | RecordKind.Progress
  | RecordKind.Streaming;

export function answer(
  call: Call,
  kind: AnswerKind,
  body: Reader,
  serializer: Serializer | undefined,
): void {
  try {
    switch (kind) {
      case RecordKind.Returned:
        if (call.onItem) return endStream(call, body);
        return giveResult(call, readResult(call, body, serializer));
      case RecordKind.Threw:
        return giveError(call, fromWorker(readThrown(body, call.type)));
      case RecordKind.Item:
        call.itemCredits?.push(creditsFor(body.rest().length));
        return giveItem(call, readResult(call, body, serializer));
      case RecordKind.Progress:
        return giveProgress(call, readValue(body, 'progress', call.type));
      case RecordKind.Streaming:
        return call.onStreaming?.();
      default:
        return unhandled(kind);
    }
  } catch (unreadable) {
    call.cancel(fromWorker(unreadable));
  }
}

function readResult(call: Call, body: Reader, serializer: Serializer | undefined): unknown {
  return deserialize(serializer, readValue(body, 'result', call.type), call.type);
}

/**
 * A stream ends with an empty body. A proxy's call may stream in one attempt and return a result in
 * the next, and that result must not pass for the end.
 */
function endStream(call: Call, body: Reader): void {
  if (body.rest().length === 0) return giveResult(call, undefined);
  const problem = `The handler for '${call.type}' does not stream, though it did in an earlier attempt`;
  call.fail(fromWorker(new WorkerMessageError(problem)));
}

function giveResult(call: Call, result: unknown): void {
  if (call.intercept) call.intercept('result', result);
  else call.resolve(result);
}

function giveError(call: Call, error: unknown): void {
  if (call.intercept) call.intercept('error', error);
  else call.reject(error);
}

function giveItem(call: Call, item: unknown): void {
  if (call.intercept) call.intercept('item', item);
  else call.onItem?.(item);
}

function giveProgress(call: Call, progress: unknown): void {
  guarded('progress callback', () => call.onProgress?.(progress));
}
