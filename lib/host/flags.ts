// Reads Node's flags, and decides which of the host's a worker inherits.

/** Flags that choose what the host runs or how it is debugged, and would misdirect a worker. */
const HOST_ONLY =
  /^(-(e|p|pe|i|c)|--(eval|print|interactive|check|run|input-type|entry-url|debug.*|inspect.*|watch.*|test.*|experimental-test-(coverage|isolation)|env-file.*))$/;
/** Node refuses V8's and process-wide flags for a thread, so a thread gets only those about loading. */
const FOR_THREADS =
  /^(-r|-C|--(require|import|loader|conditions|enable-source-maps|preserve-symlinks.*|no-warnings|disable-warning|no-deprecation|unhandled-rejections|(no-)?(experimental-)?(loader|(strip|transform)-types|vm-modules|require-module|detect-module|import-meta-resolve|sqlite|wasm-modules)))$/;
const TAKES_CODE = /^(-e|-pe|--eval)$/;
const PRELOADS = /^(-r|--(require|import|(experimental[-_])?loader))$/;

export function inheritedFlags(execArgv: string[], forThread: boolean): string[] {
  const kept: string[] = [];
  let keeping = true;
  for (const [index, argument] of execArgv.entries()) {
    // What is not a flag is the value of the flag before it, and shares its fate.
    if (argument.startsWith('-') && !TAKES_CODE.test(execArgv[index - 1] ?? '')) {
      const name = argument.split('=', 1)[0].replaceAll('_', '-');
      keeping = name !== '-' && (forThread ? FOR_THREADS.test(name) : !HOST_ONLY.test(name));
    }
    if (keeping) kept.push(argument);
  }
  return kept;
}

export function withoutInspector(nodeOptions: string): string {
  return nodeOptions.replaceAll(/(^|\s)--inspect(-port\s+[^\s-]\S*|\S*)/g, '');
}

export function splitNodeOptions(nodeOptions: string): string[] {
  const words = nodeOptions.match(/("(\\.|[^"\\])*"|[^\s"])+/g) ?? [];
  return words.map((word) => word.replaceAll('"', ''));
}

/** Passes each module that the flags load before the script through `replace`. */
export function replacePreloads(
  flags: string[],
  replace: (specifier: string, isImported: boolean) => string,
): string[] {
  return flags.map((argument, index) => {
    const [name, start] = argument.startsWith('-')
      ? [argument.split('=', 1)[0], argument.indexOf('=') + 1 || argument.length]
      : [flags[index - 1] ?? '', 0];
    if (!PRELOADS.test(name) || start === argument.length) return argument;
    const isImported = name !== '-r' && name !== '--require';
    return argument.slice(0, start) + replace(argument.slice(start), isImported);
  });
}

export function preloadsIn(flags: string[]): string[] {
  const specifiers: string[] = [];
  replacePreloads(flags, (specifier) => (specifiers.push(specifier), specifier));
  return specifiers;
}
