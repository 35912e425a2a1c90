// The plugins' data, in the host.

/** @type {Map<string, Map<string, unknown>>} */
export const stores = new Map();

/**
 * All that one plugin may ask of the host.
 * @param {string} plugin
 */
export function storeFor(plugin) {
  const data = stores.get(plugin) ?? new Map();
  stores.set(plugin, data);
  return {
    /** @type {(name: string) => unknown} */
    get: (name) => data.get(name),
    /** @type {(name: string, value: unknown) => void} */
    set: (name, value) => void data.set(name, value),
  };
}
