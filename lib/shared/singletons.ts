// The modules that must exist once, by their paths. The main bundle has them, and the build makes
// the host's bundle and the preload take them from there. Any other module is copied into each
// bundle that imports it.

import * as native from '../bridge/native';
import * as errors from './errors';
import * as firstDirectory from './first-directory';
import * as segments from './segments';
import * as timers from './timers';

export const singletons = {
  /** A worker that is also a host loads the addon once. */
  'lib/bridge/native.ts': native,
  /** Users test errors with `instanceof`. */
  'lib/shared/errors.ts': errors,
  /** It must look before the program changes its directory. */
  'lib/shared/first-directory.ts': firstDirectory,
  /** The codec must know the buffers that `createSharedBuffer` made. */
  'lib/shared/segments.ts': segments,
  /** It must see Node's timers before a test mocks them. */
  'lib/shared/timers.ts': timers,
};
