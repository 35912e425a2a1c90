// Runs a host program in surroundings that only a shell, a terminal or a namespace can give it.

import { spawnSync } from 'node:child_process';

import { hostProgram, runNode } from './index.mjs';

const works = (command, ...args) =>
  process.platform === 'linux' && spawnSync(command, args, { stdio: 'ignore' }).status === 0;

export const needsShell = { skip: process.platform === 'win32' && 'it needs a POSIX shell' };
export const needsTerminal = {
  skip:
    process.platform !== 'darwin' &&
    !works('script', '-qec', 'stty', '/dev/null') &&
    "it needs util-linux's script",
};

export const AS_PID_1 = 'unshare --map-root-user --pid --fork --kill-child --mount-proc';
export const needsPid1 = () => ({
  skip: !works('sh', '-c', `${AS_PID_1} true`) && 'it needs the right to make a PID namespace',
});

function environment(main, input) {
  const colours = { CI: undefined, FORCE_COLOR: undefined, NO_COLOR: undefined, TERM: 'xterm' };
  return { ...colours, SHELL: '/bin/sh', NODE: process.execPath, MAIN: hostProgram(main, input) };
}

const expand = (line) => line.replace('HOST', () => '"$NODE" -e "$MAIN"');

/** Runs a command line, in which the word HOST runs `main` as `runHost` does. */
export function runInShell(t, line, main, input) {
  return runNode(t, ['-c', expand(line)], { command: 'sh', env: environment(main, input) });
}

/** Runs a command line in a terminal, as `runNode` does. What is written to its stdin is typed there. */
export function openTerminal(t, line, env) {
  if (process.platform !== 'darwin')
    return runNode(t, ['-qec', line, '/dev/null'], { command: 'script', env });
  // Node gives a child a socket as its stdin. The script of macOS refuses that, so cat makes it a pipe.
  // It runs in the background, so that script has no second child to wait for.
  const script = 'exec script -q /dev/null sh -c "$0" < <(cat <&0 &)';
  return runNode(t, ['--norc', '-c', script, line], { command: 'bash', env });
}

/** Like `runInShell`, in a terminal. Resolves to the lines that it showed. */
export async function runInTerminal(t, line, main, input) {
  const { stdout } = await openTerminal(t, expand(line), environment(main, input)).ended;
  return stdout.trimEnd().split('\r\n');
}
