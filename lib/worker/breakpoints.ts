// Tells the host while a debugger holds this worker, so that no deadline passes at a breakpoint.

import { FrameKind } from '../shared/bridge/protocol';
import { loadInspector } from '../shared/util/builtins';
import type { Connection } from './connection';

let watching = false;

/** Loading the inspector's module would slow every start, so first look for a sign of its use. */
function mayBeInspected(): boolean {
  const { moduleLoadList } = process as { moduleLoadList?: string[] };
  return (
    `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`.includes('--inspect') ||
    moduleLoadList?.includes('NativeModule inspector') === true
  );
}

/** Does nothing unless the inspector is listening. It may be called again once the script has loaded. */
export function watchBreakpoints(connection: Connection): void {
  if (watching || connection.inThread || !process.features.inspector || !mayBeInspected()) return;
  try {
    const { Session, url } = loadInspector();
    if (url() === undefined) return;
    // A session in this thread hears of each pause before it begins, and never prolongs one.
    const session = new Session();
    session.connect();
    session.on('Debugger.paused', () => connection.post(FrameKind.Paused));
    session.on('Debugger.resumed', () => connection.post(FrameKind.Resumed));
    session.post('Debugger.enable');
    watching = true;
  } catch {
    // The permission model and other runtimes refuse sessions. Deadlines then run on.
  }
}
