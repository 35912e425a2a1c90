// A worker's stack as users get it, and the few words that name its place in a message.

import type { RawStack } from '../../shared/bridge/records';
import {
  type Frame,
  isNodes,
  parseFrame,
  splitStack,
  withoutOwn,
} from '../../shared/calls/stack-frames';
import { textIn } from '../../shared/util/quote';

/**
 * A stack comes from a worker and is kept in the crash history, so it is cut. This is room for
 * about a hundred frames.
 */
const LONGEST_STACK = 16 << 10;
/** A function's name and its file go into an error's message, so each is cut to about one line. */
const LONGEST_NAME = 120;
const NATIVE_CODE = '    at <native code>';
const OFFSET = /\+0x[\da-f]+$/;
const POSITION = /(:\d+){1,2}$|\+0x[\da-f]+$/;
/** Libraries that are merely on the way to a fault. */
const SYSTEM =
  /^(node\+|ld-|linux-vdso|lib(node|c|m|pthread|gcc_s|stdc\+\+|c\+\+\w*|system_\w+)[.-])/;

/** What a worker was doing at the place that its stack shows. */
export type Circumstance = 'stuck' | 'faulted' | 'ended';

/** Undefined if there is nothing to show. */
export function stackText(raw: RawStack | null | undefined): string | undefined {
  if (!raw || raw.activity === 'idle') return undefined;
  return raw.frames || (raw.activity === 'native' ? NATIVE_CODE : undefined);
}

/** Where an uncaught error was made. */
export function stackOfThrown(thrown: unknown): string | undefined {
  const frames = withoutOwn(splitStack(textIn(thrown, 'stack') ?? '').frames);
  const text = frames.every(isNodes) ? '' : frames.join('\n').slice(0, LONGEST_STACK);
  return text.replaceAll(/[^\P{Cc}\n]/gu, '?') || undefined;
}

/**
 * "in decode (codec.node), called from thumbnail (worker.ts:11:9)". `how` is `'stuck'` if nothing
 * else in the message says that native code was running.
 */
export function placeOf(stack: string | undefined, how: Circumstance): string | undefined {
  if (stack === undefined) return undefined;
  if (stack === NATIVE_CODE) return 'in native code';
  const frames = stack.split('\n').map(parseFrame);
  const native = frames.filter(({ location }) => OFFSET.test(location));
  const scripts = frames.filter(
    ({ location }) => /:\d+$/.test(location) && !location.startsWith('node:'),
  );
  const addon = native.find(({ location }) => !SYSTEM.test(baseName(location)));
  const stuckInNative = how === 'stuck' && native.length > 0;
  // A frame of the system alone is worth naming only if that is where the fault was.
  const inner = addon ?? scripts[0] ?? (how === 'faulted' ? native[0] : undefined);
  if (!inner) return stuckInNative ? 'in native code' : undefined;
  // The line that matters most is the user's own, not that of a package or of generated code.
  const own = scripts.find(
    ({ location }) => /[\\/]/.test(location) && !/^wasm:|[\\/]node_modules[\\/]/.test(location),
  );
  const chain = [...new Set([inner, own ?? scripts[0] ?? inner])]
    .map(describe)
    .join(', called from ');
  if (!stuckInNative) return `in ${chain}`;
  return `in native code, ${inner === scripts[0] ? 'called from' : 'in'} ${chain}`;
}

function describe({ name, location }: Frame): string {
  const file = baseName(location).slice(-LONGEST_NAME);
  return name ? `${name.slice(0, LONGEST_NAME)} (${file.replace(OFFSET, '')})` : file;
}

/** The last part of a path or URL that is not empty, and the position that follows it. */
function baseName(location: string): string {
  const position = POSITION.exec(location.slice(-LONGEST_NAME))?.[0] ?? '';
  let path = location.slice(0, location.length - position.length);
  // Evaluated code is described as "eval at caller (file:1:2), <anonymous>".
  if (path.startsWith('eval at ')) path = path.slice(path.lastIndexOf(' ') + 1);
  // The query and the fragment of a URL may hold slashes too.
  if (path.includes('://')) path = path.split(/[?#]/, 1)[0] ?? path;
  const name = path.split(/[\\/]/).findLast((part) => part.trim() !== '');
  return `${name ?? '<anonymous>'}${position}`;
}
