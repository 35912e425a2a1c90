// The root of the launcher's bundle: all that must happen before a handle's first process starts.
// The larger bundle of the host is then compiled while that process boots.

import type { NativeEngine } from '../../shared/bridge/addon';
import type { SignalPolicy } from '../../shared/bridge/protocol';
import type { Exposed } from '../options/expose';
import { type Settings, settingsFrom } from '../options/settings';
import { type EncodeData, startEngine } from './engine';
import type { Launches } from './launches';

/** A running engine, for a handle to take over in the same turn of the event loop. */
export interface Launched {
  readonly settings: Settings;
  readonly native: NativeEngine;
  readonly launches: Launches;
  /** These three are for the one group of a worker or pool, which is open and starting. */
  readonly group: number;
  readonly startTask: number;
  readonly exposed: Exposed | undefined;
  onWake?: () => void;
}

export function launch(
  mode: Settings['mode'],
  options: unknown,
  encodeData: EncodeData,
  currentSignalPolicy: () => SignalPolicy | undefined,
): Launched {
  const settings = settingsFrom(mode, options);
  // First, so that an error in the user's function leaves nothing open.
  const exposed = mode === 'runtime' ? undefined : settings.expose?.({});
  const engine = startEngine(settings, encodeData, () => launched.onWake?.());
  const launched: Launched = { settings, group: 1, startTask: 1, exposed, ...engine };
  // Only now, since the user's code above may have changed it.
  const signalPolicy = currentSignalPolicy();
  if (signalPolicy !== undefined) engine.native.setSignalPolicy(signalPolicy);
  if (mode !== 'runtime') {
    engine.native.open(launched.group, [], engine.launches.forCore(engine.launches.ofSlots));
    engine.native.start(launched.group, launched.startTask);
  }
  return launched;
}
