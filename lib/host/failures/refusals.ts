// Warns of what the system would not do to a worker.

import type { Refusal } from '../../shared/bridge/records';
import { emitWarning } from '../../shared/util/logging';
import { unhandled } from '../../shared/util/unhandled';

export class Refusals {
  readonly #name: string;
  readonly #reported = new Set<string>();

  constructor(name: string) {
    this.#name = name;
  }

  /** Every worker of a handle may meet the same refusal, so a warning is not repeated. */
  report(refusal: Refusal): void {
    const message = `Worker '${this.#name}' ${describe(refusal)}`;
    if (this.#reported.has(message)) return;
    this.#reported.add(message);
    emitWarning(new Error(message));
  }
}

function describe(refusal: Refusal): string {
  switch (refusal.type) {
    case 'priority':
      return `runs without its option 'nice', because its priority could not be lowered: ${refusal.reason}`;
    case 'subprocesses':
      return `has ended, but not all of its subprocesses could be killed: ${refusal.reason}`;
    case 'kill': {
      const { pid, reason } = refusal;
      const why =
        pid === null
          ? 'its thread is stuck in native code'
          : `process ${pid} ${reason ? `may not be signalled: ${reason}` : 'is stuck in the kernel'}`;
      return `could not be killed, because ${why}. It counts as ended, but may still be running`;
    }
    default:
      return unhandled(refusal);
  }
}
