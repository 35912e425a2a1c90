//! The call header: what the core needs to know of a call, apart from its payload.
//!
//! JavaScript writes it in front of the payload (`lib/host/calls/call-header.ts`), because reading
//! numbers from a buffer is far cheaper than passing each as an argument. Every field is a
//! little-endian double. To add one, list it below, run `npm run types`, and write it there.

use std::sync::Arc;

use crate::impossible::impossible;
use crate::supervisor::{CallId, CallSpec, GroupId, Route};
use crate::time::Span;
use crate::transport::{Body, Segment};

/// In place of a call's id: there is no such call.
pub const NO_CALL: CallId = 0;

/// Defines the struct, its decoding and its offsets from one list, so that they cannot differ.
macro_rules! call_header {
    ($($(#[$doc:meta])* $field:ident,)*) => {
        #[repr(C)]
        pub struct CallHeader { $($(#[$doc])* $field: f64,)* }

        impl CallHeader {
            pub const BYTES: usize = size_of::<Self>();

            #[cfg(test)]
            pub const OFFSETS: &[(&str, usize)] =
                &[$((stringify!($field), std::mem::offset_of!(Self, $field)),)*];

            fn decode(bytes: &[u8; Self::BYTES]) -> Self {
                let (doubles, _) = bytes.as_chunks();
                let at = |offset| f64::from_le_bytes(doubles[offset / size_of::<f64>()]);
                Self { $($field: at(std::mem::offset_of!(Self, $field)),)* }
            }
        }
    };
}

call_header! {
    group,
    /// The id that `reserve` gave the call, or [`NO_CALL`].
    reserved_call,
    /// Passed to the worker: see [`crate::transport::flags`].
    flags,
    /// Names its message type in the totals.
    type_index,
    /// A [`RouteKind`].
    route_kind,
    /// The affinity hash, the slot's index or the lease's id, as `route_kind` says.
    route_value,
    priority,
    timeout_ms,
    consumer_timeout_ms,
    max_attempts,
    /// 1 or 0.
    resend_unstarted,
    /// 1 if the caller does its own retrying, so that the core makes one attempt. Otherwise 0.
    caller_retries,
    /// The attempts that such a caller has made. Others leave it unwritten.
    earlier_attempts,
}

/// Which of a group's workers may take a call.
#[cfg_attr(test, derive(ts_rs::TS), ts(repr(enum)))]
pub enum RouteKind {
    Any = 0,
    Affinity = 1,
    Slot = 2,
    Lease = 3,
}

/// A call as JavaScript hands it over.
pub struct SubmittedCall {
    pub group: GroupId,
    pub reserved_call: Option<CallId>,
    pub spec: CallSpec,
}

impl SubmittedCall {
    /// Returns `None` if the first piece is too short to hold a header.
    pub fn read(pieces: &mut [&[u8]], segments: Vec<Arc<Segment>>) -> Option<Self> {
        let Some((header, rest)) = pieces[0].split_first_chunk() else {
            impossible!("JavaScript puts a header in front of every call");
            return None;
        };
        pieces[0] = rest;
        let header = CallHeader::decode(header);
        let mut payload = Body::joining(pieces);
        payload.set_segments(segments);
        let spec = CallSpec {
            payload: Arc::new(payload),
            flags: header.flags as u8,
            type_index: header.type_index as u8,
            route: route_of(header.route_kind as u8, header.route_value as u32),
            priority: header.priority,
            timeout: Span::from_javascript(header.timeout_ms),
            consumer_timeout: Span::from_javascript(header.consumer_timeout_ms),
            is_lease: false,
            is_needed: false,
            max_attempts: header.max_attempts as u32,
            resend_unstarted: header.resend_unstarted != 0.0,
            earlier_attempts: (header.caller_retries != 0.0)
                .then_some(header.earlier_attempts as u32),
        };
        let reserved_call = Some(header.reserved_call as CallId).filter(|&call| call != NO_CALL);
        Some(Self { group: header.group as GroupId, reserved_call, spec })
    }
}

/// `kind` is a [`RouteKind`].
pub fn route_of(kind: u8, value: u32) -> Route {
    const ANY: u8 = RouteKind::Any as u8;
    const AFFINITY: u8 = RouteKind::Affinity as u8;
    const SLOT: u8 = RouteKind::Slot as u8;
    const LEASE: u8 = RouteKind::Lease as u8;
    match kind {
        ANY => Route::Any,
        AFFINITY => Route::Affinity(value),
        SLOT => Route::Slot(value as usize),
        LEASE => Route::Lease(value),
        unknown => {
            impossible!("the bridge names no route of kind {unknown}");
            Route::Any
        }
    }
}
