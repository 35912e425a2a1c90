// Reads and writes Node's flags, and decides which of the host's a worker inherits.

/** Flags that choose what the host runs or how it is debugged, and would misdirect a worker. */
const HOST_ONLY =
  /^(-|-(e|p|pe|i|c)|--(eval|print|interactive|check|run|input-type|entry-url|debug.*|inspect.*|watch.*|test.*|experimental-test-(coverage|isolation|tag-filter)|env-file.*|snapshot-blob|build-snapshot.*))$/;
const TAKES_CODE = /^(-e|-pe|--eval)$/;
const TS_NODE_COMMAND = /[\\/]ts-node[\\/]dist[\\/]bin\.js$/;

export type DriverName = 'process' | 'thread';

export interface Flag {
  /** With dashes, where Node also takes underscores. */
  name: string;
  value: string | undefined;
  /** As it was written. */
  words: string[];
}

export function parseFlags(words: readonly string[]): Flag[] {
  const flags: Flag[] = [];
  for (const [index, word] of words.entries()) {
    const last = flags.at(-1);
    // What is not a flag is the value of the flag before it.
    const isValue = !word.startsWith('-') && !TS_NODE_COMMAND.test(word);
    if (last && (isValue || TAKES_CODE.test(words[index - 1]))) {
      last.value ??= word;
      last.words.push(word);
    } else {
      const [name] = word.split('=', 1);
      const value = name === word ? undefined : word.slice(name.length + 1);
      flags.push({ name: name.replaceAll('_', '-'), value, words: [word] });
    }
  }
  return flags;
}

export function makeFlag(name: string, value?: string): Flag {
  if (value === undefined) return { name, value, words: [name] };
  return { name, value, words: name.startsWith('--') ? [`${name}=${value}`] : [name, value] };
}

export const wordsOf = (flags: Flag[]): string[] => flags.flatMap(({ words }) => words);

export const suitsWorker = ({ name }: Flag): boolean => !HOST_ONLY.test(name);

/** It is no flag of Node's, and the flags after it are its own. */
export const isTsNodeCommand = ({ name }: Flag): boolean => TS_NODE_COMMAND.test(name);

export const waitsForDebugger = ({ name }: Flag): boolean => /^--inspect-(brk|wait)$/.test(name);

/** Keeps the inspector's address, but leaves it closed. */
export function withoutListening(flags: Flag[]): Flag[] {
  return flags.flatMap((flag) => {
    if (flag.name !== '--inspect' && !waitsForDebugger(flag)) return flag;
    return flag.value ? makeFlag('--inspect-port', flag.value) : [];
  });
}

export function parseNodeOptions(nodeOptions = ''): Flag[] {
  const words = nodeOptions.match(/("(\\.|[^"\\])*"|[^ "])+/gs) ?? [];
  return parseFlags(words.map((word) => word.replaceAll(/"((?:\\.|[^"\\])*)"/gs, unescaped)));
}

const unescaped = (_: string, quoted: string): string => quoted.replaceAll(/\\(.)/gs, '$1');

export function formatNodeOptions(flags: Flag[]): string {
  return wordsOf(flags)
    .map((word) => (/[ "]/.test(word) ? `"${word.replaceAll(/["\\]/g, '\\$&')}"` : word))
    .join(' ');
}
