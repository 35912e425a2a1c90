// `closeOnSignals`: ends the host in good order on a signal or an uncaught error.

import { SignalPolicy } from '../../shared/bridge/protocol';
import { setDeadline } from '../../shared/bridge/timers';
import {
  checkHooks,
  flush,
  reportUncaught,
  runHooks,
  SHUTDOWN_SIGNALS,
} from '../../shared/shutdown/hooks';
import {
  exit,
  hiddenFromReporters,
  interceptExit,
  type Listener,
  otherListeners,
  reportersDone,
} from '../../shared/shutdown/reporters';
import type { ShutdownCause, ShutdownHook } from '../../shared/types/events';
import { fields, positive } from '../../shared/util/validate';
import { openHandles, setSignalPolicy } from './handle';

interface Registration {
  timeoutMs: number;
  hooks: ShutdownHook[];
}

const checkOptions = fields({ timeoutMs: positive, onShutdown: checkHooks });
const registrations = new Set<Registration>();
let begun = false;
let failed = false;

export function registerCloseOnSignals(options: unknown): () => void {
  const { timeoutMs = 30_000, onShutdown: hooks = [] } = checkOptions(options, 'options');
  const registration = { timeoutMs, hooks };
  if (registrations.size === 0) setListeners('on');
  registrations.add(registration);
  return () => {
    if (registrations.delete(registration) && registrations.size === 0) setListeners('off');
  };
}

function setListeners(method: 'on' | 'off'): void {
  if (!begun) setSignalPolicy(method === 'on' ? SignalPolicy.Wait : SignalPolicy.Act);
  for (const signal of SHUTDOWN_SIGNALS) process[method](signal, onSignal);
  // It goes first, since a reporter may exit from within its listener.
  process[method === 'on' ? 'prependListener' : method]('uncaughtException', onUncaught);
}

function onSignal(signal: NodeJS.Signals): void {
  void shutDown({ type: 'signal', signal });
}

const onUncaught: Listener = hiddenFromReporters((error, origin) => {
  failed = true;
  if (otherListeners(onUncaught) === 'reporters') interceptExit();
  void shutDown(reportUncaught(error, origin));
});

async function shutDown(cause: ShutdownCause): Promise<void> {
  if (begun) return;
  begun = true;
  setSignalPolicy(SignalPolicy.Ignore);
  const all = [...registrations];
  setDeadline(() => exit(1), Math.max(...all.map(({ timeoutMs }) => timeoutMs)));
  await Promise.all([...openHandles.keys()].map((handle) => handle.close({ drain: true })));
  const succeeded = await runHooks(
    all.flatMap(({ hooks }) => hooks),
    cause,
  );
  await reportersDone();
  await flush([process.stdout, process.stderr]);
  exit(succeeded && !failed ? 0 : 1);
}
