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
    const listener = (): void =>
      [...calls].toReversed().forEach((each) => each.cancel(signal.reason));
    watched.set(signal, (watch = { calls, listener }));
    signal.addEventListener('abort', listener);
  }
  watch.calls.add(call);
}

export function unwatchSignal(signal: AbortSignal, call: Cancellable): void {
  const watch = watched.get(signal);
  if (!watch?.calls.delete(call) || watch.calls.size > 0) return;
  signal.removeEventListener('abort', watch.listener);
  watched.delete(signal);
}
