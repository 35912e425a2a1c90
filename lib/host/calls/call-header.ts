// Writes the call header, which goes in front of a call's payload (`src/bindings/call_header.rs`).
// Every field is a little-endian double.

import { CallHeader, type RouteKind } from '../../shared/bridge/protocol';

/** The fields that a call already holds, so that no object is made for its header. */
interface CallFields {
  /** `NO_CALL`, unless the call was reserved while it was in middleware. */
  id: number;
  typeIndex: number;
  routeKind: RouteKind;
  routeValue: number;
  priority: number;
  timeout: number;
  consumerTimeout: number;
  maxAttempts: number;
  resendUnstarted: boolean;
}

/** Writes all but the group, which may change if the call has to be submitted again. */
export function writeCallHeader(view: DataView, call: CallFields, flags: number): void {
  view.setFloat64(CallHeader.ReservedCall, call.id, true);
  view.setFloat64(CallHeader.Flags, flags, true);
  view.setFloat64(CallHeader.TypeIndex, call.typeIndex, true);
  view.setFloat64(CallHeader.RouteKind, call.routeKind, true);
  view.setFloat64(CallHeader.RouteValue, call.routeValue, true);
  view.setFloat64(CallHeader.Priority, call.priority, true);
  view.setFloat64(CallHeader.TimeoutMs, call.timeout, true);
  view.setFloat64(CallHeader.ConsumerTimeoutMs, call.consumerTimeout, true);
  view.setFloat64(CallHeader.MaxAttempts, call.maxAttempts, true);
  view.setFloat64(CallHeader.ResendUnstarted, call.resendUnstarted ? 1 : 0, true);
  view.setFloat64(CallHeader.CallerRetries, 0, true);
}

export function writeGroup(view: DataView, group: number): void {
  view.setFloat64(CallHeader.Group, group, true);
}

/** Amends a written header, so that the core does not retry the call. */
export function writeEarlierAttempts(view: DataView, earlierAttempts: number): void {
  view.setFloat64(CallHeader.CallerRetries, 1, true);
  view.setFloat64(CallHeader.EarlierAttempts, earlierAttempts, true);
}
