// Does the work of --inspect-wait and --inspect-brk. Node itself would wait before anything watches
// for the host's death, so the worker is started with only the inspector's address.

import { realpathSync } from 'node:fs';
import type { Debugger } from 'node:inspector';
import { pathToFileURL } from 'node:url';

import { loadInspector } from '../shared/util/builtins';

export function awaitDebugger(script: string, breaksAtStart: boolean): void {
  const inspector = loadInspector();
  // If the port is taken, Node says so, and the worker runs on as any program would.
  if (inspector.url() === undefined) inspector.open(undefined, undefined, true);
  else inspector.waitForDebugger();
  if (breaksAtStart && inspector.url() !== undefined) breakAtStartOf(script);
}

function breakAtStartOf(script: string): void {
  const names = [script, realPathOf(script)].flatMap((path) => [path, pathToFileURL(path).href]);
  const session = new (loadInspector().Session)();
  session.connect();
  session.post('Debugger.enable');
  // A session in this thread is answered at once, so the breakpoint is set before the script runs.
  session.on('Debugger.scriptParsed', ({ params: { url, scriptId } }) => {
    if (!names.includes(url.split('?', 1)[0])) return;
    const search = { start: { scriptId, lineNumber: 0 }, restrictToFunction: true };
    session.post('Debugger.getPossibleBreakpoints', search, (_, found) => {
      const location = (found as Debugger.GetPossibleBreakpointsReturnType | undefined)
        ?.locations[0];
      if (location) session.post('Debugger.setBreakpoint', { location });
    });
  });
}

function realPathOf(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path;
  }
}
