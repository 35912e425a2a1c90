// One listener per AbortSignal, however many calls share it, and none once they have settled.

interface Cancellable {
  cancel(reason: unknown): void;
}

const watched = new WeakMap<AbortSignal, { calls: Set<Cancellable>; listener: () => void }>();

export function watchSignal(signal: AbortSignal, call: Cancellable): void {
  let watch = watched.get(signal);
  if (!watch) {
    const calls = new Set<Cancellable>();
    // Newest first: cancelling an older call would let a newer one take its place and start.
    const listener = (): void => {
      for (const each of [...calls].toReversed()) each.cancel(signal.reason);
    };
    watch = { calls, listener };
    watched.set(signal, watch);
    signal.addEventListener('abort', listener);
  }
  watch.calls.add(call);
}

export function unwatchSignal(signal: AbortSignal, call: Cancellable): void {
  const watch = watched.get(signal);
  if (!watch) return;
  watch.calls.delete(call);
  if (watch.calls.size > 0) return;
  signal.removeEventListener('abort', watch.listener);
  watched.delete(signal);
}
