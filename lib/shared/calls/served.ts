// The message types that a worker serves. It tells its host when it is ready, for `proxy()`.

export interface Served {
  names: string[];
  /** Those of the names whose handler is a generator function. */
  generators: string[];
  /** False if other names may be valid too. */
  isComplete: boolean;
}
