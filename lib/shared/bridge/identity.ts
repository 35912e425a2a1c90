// What a worker is told before it has a channel. It travels in an environment variable.

export const IDENTITY_VARIABLE = 'STURDY_WORKERS_IDENTITY';

/** See `lib/host/launch/nesting.ts`. */
export interface Ancestry {
  /** 1 if its host is no worker. */
  depth: number;
  /** Stands for this worker, and each above it that was loading when it created the next. */
  loading: string[];
}

export interface Identity {
  script: string;
  isTypeScript: boolean;
  /** Stands for this worker and each above it, while they have preloads. See `recursion.ts`. */
  lineage: string[];
  ancestry: Ancestry;
  /** For a thread, whose NODE_OPTIONS reach it as flags: the value to put back. */
  nodeOptions?: string;
  /** --inspect-brk or --inspect-wait, which the preload carries out. */
  debugFlag?: string;
}

export function identityInEnvironment(): Identity | undefined {
  const text = process.env[IDENTITY_VARIABLE];
  return text === undefined ? undefined : (JSON.parse(text) as Identity);
}
