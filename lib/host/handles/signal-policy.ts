// What the workers of every handle do on a signal, which depends on `closeOnSignals`.

import { copies, type SignalRule } from '../../shared/bridge/copies';
import { SignalPolicy } from '../../shared/bridge/protocol';

const POLICIES = { act: SignalPolicy.Act, wait: SignalPolicy.Wait, ignore: SignalPolicy.Ignore };

export const currentSignalPolicy = (): SignalPolicy => POLICIES[copies.signalRule];

export const policyFor = (rule: SignalRule): SignalPolicy => POLICIES[rule];

/** Tells the workers of every handle, present and future. */
export function setSignalRule(rule: SignalRule): void {
  copies.signalRule = rule;
  for (const handle of copies.openHandles) handle.setSignalRule(rule);
}
