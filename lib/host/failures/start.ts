// Says why a worker never became ready, and what may help.

import type { RawCrash } from '../../shared/bridge/records';
import { messageOf, textIn } from '../../shared/util/quote';
import { exists } from '../launch/paths';
import { isTypeScript } from '../launch/typescript';
import { copiedScriptHint, MISSING_SCRIPT_HINT } from '../options/bundlers';
import type { Settings } from '../options/settings';
import { type Crash, describeCrash } from './describe';

export interface StartContext {
  script: string;
  /** What a thread threw, which may have been before it could report anything. */
  threadError: unknown;
}

const FLAG_BY_PERMISSION: Record<string, string | undefined> = {
  FileSystemRead: '--allow-fs-read',
  FileSystemWrite: '--allow-fs-write',
  ChildProcess: '--allow-child-process',
  WorkerThreads: '--allow-worker',
  WASI: '--allow-wasi',
  Net: '--allow-net',
};

export function whyNotStarted(
  raw: RawCrash,
  crash: Crash,
  settings: Settings,
  { script, threadError }: StartContext,
): string {
  const { reason } = crash;
  const unfinished = settings.launch.isModule
    ? 'and its module had not loaded'
    : 'and never called startWorkerServer()';
  if (raw.startFailure === 'notSpawned' && reason.type === 'error') return reason.error.message;
  if (raw.startFailure === 'timedOut') {
    const limit = `timeout.WORKER_STARTUP, ${settings.rules.startupTimeout} ms`;
    return `it timed out, ${unfinished} (${limit})`;
  }
  const [name, code = ''] = ['name', 'code'].map((key) => textIn(crash.cause, key));
  if (code.endsWith('MODULE_NOT_FOUND') && !exists(script))
    return `no such file: ${script}${MISSING_SCRIPT_HINT}`;
  if (raw.uncaughtError !== null) {
    const what = name === 'SyntaxError' ? 'syntax error' : 'it threw while loading';
    const unreadable =
      name === 'SyntaxError' ||
      /UNKNOWN_FILE_EXTENSION|TYPE_STRIPPING/.test(code) ||
      missesCompiledFile(messageOf(crash.cause));
    const hint =
      isTypeScript(script) && unreadable
        ? '. To run TypeScript scripts, install tsx (npm install tsx)'
        : '';
    const right = missingRight((key) => textIn(crash.cause, key));
    return `${what}: ${name ? `${name}: ` : ''}${messageOf(crash.cause)}${right || copiedScriptHint(script) || hint}`;
  }
  if (threadError !== undefined && crash.diagnosis === 'exit') {
    const right = missingRight((key) => textIn(threadError, key));
    return `it threw before its script was loaded: ${messageOf(threadError)}${right}`;
  }
  const said = lastWords(crash);
  return `it ended (${describeCrash(crash)}) ${unfinished}${said}`;
}

/** An error from before the worker had its channel, as in an early preload, is only on stderr. */
function lastWords({ stderrTail, diagnosis }: Crash): string {
  const lines = stderrTail.split(/\r?\n/).filter((line) => line.trim() !== '');
  // Node prints the source line, a caret under it, the error with its stack, and its own version.
  const caret = lines.findLastIndex((line) => /^\s*\^+\s*$/.test(line));
  const error = lines.findLast((line) => /^\w*Error\b/.test(line));
  const threw = /^Node\.js v\d/.test(lines.at(-1) ?? '');
  let line: string | undefined;
  if (threw) line = error ?? lines[caret + 1];
  else if (diagnosis === 'exit') line = lines.at(-1);
  if (!line) return '';
  const field = (key: string): string | undefined =>
    new RegExp(`^ +${key}: '(.+)'`, 'm').exec(stderrTail)?.[1];
  return `. Its last words on stderr: ${line.slice(0, 500)}${threw ? missingRight(field) : ''}`;
}

/** Node's message has no path, and in older versions no flag. `field` reads the error's fields. */
function missingRight(field: (key: string) => string | undefined): string {
  const flag = FLAG_BY_PERMISSION[field('permission') ?? ''];
  if (field('code') !== 'ERR_ACCESS_DENIED' || !flag) return '';
  const path = flag.startsWith('--allow-fs') && field('resource');
  return ` (it needs ${flag}${path ? ` for ${path}` : ''})`;
}

/** Node's type stripping does not take './a.js' to mean './a.ts', as tsx does. */
function missesCompiledFile(message: string): boolean {
  const [, stem, kind] = /^Cannot find module '(.+)\.([cm]?)js'/.exec(message) ?? [];
  return stem !== undefined && exists(`${stem}.${kind}ts`);
}
