// The root of the small bundle that `import` and `require` of the package load.

import * as exported from './index';
import { preloaded } from './shared/api/preloaded';

export { loadHost } from './host/api';
export { singletons } from './shared/singletons';

export const api = {
  ...exported,
  // The preload loads this bundle before it knows.
  get isWorker(): boolean {
    return preloaded() !== undefined;
  },
};
