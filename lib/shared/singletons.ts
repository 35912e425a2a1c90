// The modules that must exist once, by their paths. The main bundle has them, and the build makes
// the host's bundle and the preload take them from there. Any other module is copied into each
// bundle that imports it.

import * as errors from './api/errors';
import * as native from './bridge/native';
import * as segments from './bridge/segments';
import * as timers from './bridge/timers';
import * as firstDirectory from './util/first-directory';

export const singletons = {
  /** A worker that is also a host loads the addon once. */
  'lib/shared/bridge/native.ts': native,
  /** Users compare an error's class with the one that they import. */
  'lib/shared/api/errors.ts': errors,
  /** It must look before the program changes its directory. */
  'lib/shared/util/first-directory.ts': firstDirectory,
  /** The codec must know the buffers that `createSharedBuffer` made. */
  'lib/shared/bridge/segments.ts': segments,
  /** It must see Node's timers before a test mocks them. */
  'lib/shared/bridge/timers.ts': timers,
};
