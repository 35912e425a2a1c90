// A DOMException keeps its name and message where V8 does not look, so it travels in parts.

interface Amounts {
  quota?: number | null;
  requested?: number | null;
}

export interface ExceptionParts {
  name: string;
  message: string;
  stack: string | undefined;
  /** Only for a QuotaExceededError, which is a class of its own in newer versions of Node. */
  amounts?: Amounts;
}

type QuotaClass = new (message: string, amounts: object) => DOMException;

export function partsOf(exception: DOMException): ExceptionParts {
  const { name, message, stack } = exception;
  if (Reflect.get(exception, Symbol.toStringTag) !== 'QuotaExceededError')
    return { name, message, stack };
  const { quota, requested } = exception as DOMException & Amounts;
  return { name, message, stack, amounts: { quota, requested } };
}

export function buildException({ name, message, stack, amounts }: ExceptionParts): DOMException {
  const Quota =
    amounts && (Reflect.get(globalThis, 'QuotaExceededError') as QuotaClass | undefined);
  // An amount that was not given reads as null, which the constructor would take for 0.
  const given = Object.entries(amounts ?? {}).filter(([, amount]) => amount !== null);
  const exception = Quota
    ? new Quota(message, Object.fromEntries(given))
    : new DOMException(message, name);
  return Object.defineProperty(exception, 'stack', {
    value: stack,
    writable: true,
    configurable: true,
  });
}
