import {
  checkHooks,
  flush,
  reportUncaught,
  runHooks,
  setLongTimeout,
  SHUTDOWN_SIGNALS,
} from '../hooks';
import type { ShutdownCause, ShutdownHook } from '../types/events';
import type { CloseOnSignalsOptions } from '../types/options';
import { fields, positive } from '../validate';
import { openHandles } from './handle';

interface Registration {
  timeoutMs: number;
  hooks: ShutdownHook[];
}

const checkOptions = fields({ timeoutMs: positive, onShutdown: checkHooks });
const registrations = new Set<Registration>();
let begun = false;
let failed = false;

/**
 * On SIGINT, SIGTERM, SIGQUIT, SIGHUP or an uncaught error: drains every worker, runs the hooks and
 * exits, with 0 if the cause was no error and all went well in time, else 1. Returns a function
 * that undoes this.
 */
export function closeOnSignals(options: CloseOnSignalsOptions = {}): () => void {
  const { timeoutMs = 30_000, onShutdown: hooks = [] } = checkOptions(options, 'options');
  const registration = { timeoutMs, hooks };
  if (registrations.size === 0) setListeners('on');
  registrations.add(registration);
  return () => {
    if (registrations.delete(registration) && registrations.size === 0) setListeners('off');
  };
}

function setListeners(method: 'on' | 'off'): void {
  for (const signal of SHUTDOWN_SIGNALS) process[method](signal, onSignal);
  process[method]('uncaughtException', onUncaught);
}

function onSignal(signal: NodeJS.Signals): void {
  void shutDown({ type: 'signal', signal });
}

function onUncaught(error: unknown, origin: string): void {
  failed = true;
  void shutDown(reportUncaught(error, origin));
}

async function shutDown(cause: ShutdownCause): Promise<void> {
  if (begun) return;
  begun = true;
  const all = [...registrations];
  setLongTimeout(() => process.exit(1), Math.max(...all.map(({ timeoutMs }) => timeoutMs)));
  await Promise.all([...openHandles].map((handle) => handle.close({ drain: true })));
  const succeeded = await runHooks(
    all.flatMap(({ hooks }) => hooks),
    cause,
  );
  await flush([process.stdout, process.stderr]);
  process.exit(succeeded && !failed ? 0 : 1);
}
