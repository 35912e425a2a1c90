//! How bytes travel between a host and a worker: frames over a byte stream, which is a ring in
//! shared memory or, failing that, the socket.

mod body;
mod frame;
mod inbox;
mod pacer;
mod reader;
mod region;
mod ring;
#[cfg(test)]
mod tests;

pub use body::Body;
pub use frame::{Frame, HEADER_BYTES, Header, Kind, flags, unsent};
pub use inbox::Inbox;
pub use pacer::{LONG_COPY_BYTES, Pacer, TURN, poll_briefly};
pub use reader::FrameReader;
pub use region::{REGION_BYTES, Rings, Side};
pub use ring::Bell;

/// The only byte the socket carries while data travels through the rings: "look at the rings".
pub const NUDGE: u8 = 0xB7;

/// The peer broke the protocol. The text says how.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Violation(pub String);

impl Violation {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }
}
