import { setImmediate } from '../host/internal';

/** The most jobs in one command. Redis does nothing else while a script runs. */
export const BATCH_SIZE = 500;

/** Gathers the job ids of one turn of the event loop into few commands. */
export function batching(command: (ids: string[]) => Promise<void>): (id: string) => Promise<void> {
  let open: { ids: string[]; done: Promise<void> } | undefined;
  return (id) => {
    if (!open || open.ids.length === BATCH_SIZE) {
      const ids: string[] = [];
      const done = new Promise((resolve) => setImmediate(() => resolve(undefined))).then(() => {
        if (open?.ids === ids) open = undefined;
        return command(ids);
      });
      open = { ids, done };
    }
    open.ids.push(id);
    return open.done;
  };
}
