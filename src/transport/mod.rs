//! How bytes travel between a host and a worker: frames over a byte stream, which is a ring in
//! shared memory or, failing that, the socket. Both sides use this code, and it makes no decisions
//! about calls.
//!
//! Each direction delivers its frames in the order written. Whatever the other side could have
//! written is checked, and a failed check is a [`Violation`].

mod body;
mod frame;
mod offer_counter;
mod poll_policy;
mod reader;
mod record_buffer;
mod region;
mod ring;
mod segment;
mod stack;
#[cfg(test)]
mod tests;

pub use body::Body;
pub use frame::{Frame, FrameKind, HEADER_BYTES, Header, InputPart, SignalPolicy, flags, unsent};
pub use offer_counter::OfferCounter;
pub use poll_policy::{LONG_COPY_BYTES, PollOutcome, PollPolicy, TURN, poll_briefly};
pub use reader::FrameReader;
#[cfg(test)]
pub use record_buffer::{LARGE_BODY, RECORD_HEADER_BYTES};
pub use record_buffer::{RecordBuffer, RecordHeader};
pub use region::{REGION_BYTES, Rings, Side};
pub use ring::WakeBy;
#[cfg(test)]
pub use segment::MOST_SEGMENTS;
pub use segment::{Segment, SegmentId, SegmentReader};
pub use stack::{Activity, LAST_STACK, LONGEST_STACK, StackFlags};

/// On the socket, while data travels through the rings: "look at the rings".
pub const WAKE_BYTE: u8 = 0xB7;

/// The other side broke the protocol. The text says how.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Violation(pub String);

impl Violation {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }
}
