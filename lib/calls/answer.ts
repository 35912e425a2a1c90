// A call's way back: decodes what its handler sent, and gives it to the call or its middleware.

import { RecordKind } from '../bridge/protocol';
import { deserialize, type Reader, readThrown, readValue } from '../codec';
import { fromWorker } from '../failures/callers';
import { creditsFor } from '../shared/credits';
import { WorkerMessageError } from '../shared/errors';
import { guarded } from '../shared/logging';
import type { Serializer } from '../shared/serializer';
import type { Call } from './call';

export function answer(
  call: Call,
  kind: RecordKind,
  body: Reader,
  serializer: Serializer | undefined,
): void {
  try {
    if (kind === RecordKind.Progress) {
      const value = readValue(body, 'progress', call.type);
      guarded('progress callback', () => call.onProgress?.(value));
    } else if (kind === RecordKind.Streaming) {
      call.onStreaming?.();
    } else if (kind === RecordKind.Threw) {
      const error = fromWorker(readThrown(body, call.type));
      if (call.intercept) call.intercept('error', error);
      else call.reject(error);
    } else if (kind === RecordKind.Returned && call.onItem) {
      // A proxy's call may stream in one attempt and return a result in the next.
      if (body.rest().length > 0)
        call.fail(
          fromWorker(
            new WorkerMessageError(
              `The handler for '${call.type}' does not stream, though it did in an earlier attempt`,
            ),
          ),
        );
      else if (call.intercept) call.intercept('result', undefined);
      else call.resolve(undefined);
    } else {
      const isLast = kind === RecordKind.Returned;
      if (!isLast) call.itemCredits?.push(creditsFor(body.rest().length));
      const sent = readValue(body, 'result', call.type);
      const value = deserialize(serializer, sent, call.type);
      if (call.intercept) call.intercept(isLast ? 'result' : 'item', value);
      else if (isLast) call.resolve(value);
      else call.onItem?.(value);
    }
  } catch (unreadable) {
    call.cancel(fromWorker(unreadable));
  }
}
