// Which launch each worker of a handle gets. They differ only if `env` is a function. That is called
// before a group opens, so its errors reach a caller, and no restart waits for the host's event loop.

import type { Program } from '../../shared/bridge/settings';
import type { Variables } from '../options/env';
import type { Settings } from '../options/settings';
import { wordsOf } from './flags';
import { type Basis, basisFor, type Launch, planLaunch } from './plan';
import { startError } from './start-error';

export class Launches {
  /** For a group that has none of its own. */
  readonly common: Launch;
  /** Those of a worker's or a pool's one group, by slot. */
  readonly ofSlots: Launch[];
  readonly #settings: Settings;
  readonly #basis: Basis;

  constructor(settings: Settings) {
    const { launch, mode, policy } = settings;
    const { env } = launch;
    this.#settings = settings;
    this.#basis = this.#planning(() => basisFor(settings));
    if (typeof env === 'function' && mode !== 'runtime') {
      this.ofSlots = Array.from({ length: policy.maxWorkers }, (_, workerIndex) =>
        this.#plan(env(mode === 'pool' ? { workerIndex } : {})),
      );
      this.common = this.ofSlots[0];
    } else {
      this.ofSlots = [];
      this.common = this.#plan(typeof env === 'function' ? {} : env);
    }
  }

  /** Those of a key's group, by slot. */
  ofKey(key: string): Launch[] {
    const { env } = this.#settings.launch;
    return typeof env === 'function' ? [this.#plan(env({ key }))] : [];
  }

  /** A group's launches, as the core takes them. It needs none for threads. */
  forCore(launches: Launch[]): string {
    if (this.#settings.driver === 'thread') return '[]';
    return toJson(launches.map((launch) => this.programOf(launch)));
  }

  programOf({ execPath, execArgv, entry, args, env, cwd }: Launch): Program {
    const given = this.#settings.launch;
    return {
      path: execPath,
      args: [...wordsOf(execArgv), entry, ...args],
      env: Object.entries(env),
      cwd,
      // An upgrade of Node or a deployment may delete these while the host still runs.
      fallbackPath: !given.execPath && process.platform === 'linux' ? '/proc/self/exe' : null,
      fallbackCwd: given.cwd ? null : '.',
      nice: given.nice,
      includeSubprocesses: given.includeSubprocesses,
    };
  }

  #plan(variables: Variables): Launch {
    return this.#planning(() => planLaunch(this.#basis, variables));
  }

  #planning<T>(step: () => T): T {
    try {
      return step();
    } catch (cause) {
      const { name } = this.#settings;
      if ((cause as NodeJS.ErrnoException).syscall === 'uv_cwd')
        throw startError(name, cause, "the host's working directory (cwd) does not exist");
      throw startError(name, cause);
    }
  }
}

/** The core's parser refuses a lone surrogate. */
export const toJson = (settings: unknown): string =>
  JSON.stringify(settings, (_, value: unknown) =>
    typeof value === 'string' ? value.toWellFormed() : value,
  );
