//! The frame: a 20-byte little-endian header, then an opaque body.
//! `npm run types` gives JavaScript the kinds and the flags.

use super::{Body, Violation};

pub const HEADER_BYTES: usize = 20;
const MARKER: [u8; 2] = [0x57, 0xD3];

macro_rules! kinds {
    ($($(#[$doc:meta])* $name:ident = $number:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[cfg_attr(test, derive(ts_rs::TS), ts(repr(enum)))]
        pub enum FrameKind { $($(#[$doc])* $name = $number,)* }

        impl FrameKind {
            pub fn from_byte(byte: u8) -> Option<Self> {
                match byte { $($number => Some(Self::$name),)* _ => None }
            }
        }
    };
}

kinds! {
    /// The first frame to a worker: its settings and data.
    Init = 1,
    /// `arg` is the attempt.
    Call = 2,
    /// The checkpoint for the call that follows.
    Resume = 3,
    /// `arg` is 1 for a timeout, 0 for an abort. A body is what the stream's consumer threw.
    Cancel = 4,
    /// `arg` more stream items may be sent.
    Credit = 5,
    /// Answered from the event loop, after every earlier call has started.
    Ping = 6,
    /// `flags` is the cause, `arg` the deadline.
    Shutdown = 7,
    /// `arg` is a [`SignalPolicy`], as it is in `Init`.
    SignalPolicy = 8,
    /// For the watcher thread. `id` numbers the request, or is `LAST_STACK` before a kill.
    AskStack = 9,
    /// The next part of a call's input. `arg` is an [`InputPart`].
    Input = 10,
    /// The answers to a `HostCall`.
    HostReturned = 11,
    HostThrew = 12,
    /// `arg` is the slot that the worker now fills.
    Slot = 13,
    /// In either direction: a segment of the message that follows. `id` is its index there, and
    /// `arg` the token for its handle.
    Segment = 14,
    /// A call for the worker to claim when it has no other. `arg` is the number of the offer.
    Offer = 15,
    Ready = 16,
    /// Written before the handler runs. `arg` is the time, as in every frame from a worker.
    Started = 17,
    Returned = 18,
    Threw = 19,
    /// A call was cancelled before it started.
    Skipped = 20,
    Item = 21,
    Progress = 22,
    Checkpoint = 23,
    Emit = 24,
    Pong = 25,
    /// The uncaught error that the worker is about to die of.
    Fatal = 26,
    /// The worker is ending by its own decision and starts no more calls.
    Leaving = 27,
    /// Output of a thread, which has no descriptors of its own.
    Stdout = 28,
    Stderr = 29,
    /// A debugger has stopped the worker at a breakpoint.
    Paused = 30,
    Resumed = 31,
    /// The worker got a signal to end, and waits for a `SignalPolicy` in answer.
    Signalled = 32,
    /// Where the worker is, as text. `id` is that of the request, and `flags` are `StackFlags`.
    Stack = 33,
    /// A handler has begun to read its input, or has taken a chunk of it.
    InputWanted = 34,
    /// The worker calls a function of the host. `id` is the worker's own number for that.
    HostCall = 35,
    /// The handler of a call that may stream does so.
    Streaming = 36,
    /// `id` is how many more bytes of the answers to its host calls the worker has read.
    AnswersRead = 37,
    /// The worker starts no call that it has not marked as started, and is to be replaced.
    Retiring = 38,
}

/// What a worker process does about a signal to end. Process managers send one to every process of
/// a service, and a host that drains on it needs its workers.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(test, derive(ts_rs::TS), ts(repr(enum)))]
pub enum SignalPolicy {
    /// The host does not drain on signals.
    Act = 0,
    /// It does, so the worker waits to hear whether the host got one too.
    Wait = 1,
    /// It is draining.
    Ignore = 2,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(test, derive(ts_rs::TS), ts(repr(enum)))]
pub enum InputPart {
    Chunk = 0,
    End = 1,
    /// The body is what the source threw.
    Error = 2,
}

/// Bits of a `Call` frame's `flags`.
pub mod flags {
    pub const STREAM: u8 = 1;
    /// The caller listens for progress. Only JavaScript reads this bit and the next two.
    #[cfg(test)]
    pub const WANTS_PROGRESS: u8 = 2;
    /// A transaction id follows the message type.
    #[cfg(test)]
    pub const HAS_TX: u8 = 4;
    /// `meta` comes before the payload.
    #[cfg(test)]
    pub const HAS_META: u8 = 8;
    /// It comes from a proxy, and is a stream if its handler turns out to give one.
    pub const MAY_STREAM: u8 = 16;
    pub const HAS_INPUT: u8 = 32;
    /// Its input can be made again for another attempt.
    pub const REPEATS_INPUT: u8 = 64;
    /// A core is spare, so the worker may poll for the next call.
    pub const MAY_POLL: u8 = 128;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    pub kind: FrameKind,
    pub flags: u8,
    pub id: u32,
    pub arg: u64,
}

#[derive(Debug)]
pub struct Frame {
    pub header: Header,
    pub body: Body,
}

impl Header {
    pub fn new(kind: FrameKind, id: u32, arg: u64) -> Self {
        Self { kind, flags: 0, id, arg }
    }

    /// Callers keep bodies under 4 GiB; `maxMessageBytes` cannot be set higher than half of that.
    pub fn encode(&self, body_length: usize) -> [u8; HEADER_BYTES] {
        let mut bytes = [0; HEADER_BYTES];
        bytes[0..2].copy_from_slice(&MARKER);
        bytes[2] = self.kind as u8;
        bytes[3] = self.flags;
        bytes[4..8].copy_from_slice(&(body_length as u32).to_le_bytes());
        bytes[8..12].copy_from_slice(&self.id.to_le_bytes());
        bytes[12..20].copy_from_slice(&self.arg.to_le_bytes());
        bytes
    }

    /// Fails as soon as the bytes so far cannot begin a header, so short junk is noticed too.
    pub fn check_start(bytes: &[u8]) -> Result<(), Violation> {
        if bytes.iter().zip(MARKER).all(|(byte, expected)| *byte == expected) {
            Ok(())
        } else {
            Err(Violation::new("bytes that are not a frame"))
        }
    }

    /// Returns the header and the length of its body.
    pub fn decode(bytes: &[u8; HEADER_BYTES]) -> Result<(Self, usize), Violation> {
        Self::check_start(bytes)?;
        let [_, _, kind, flags, l0, l1, l2, l3, i0, i1, i2, i3, arg @ ..] = *bytes;
        let kind = FrameKind::from_byte(kind)
            .ok_or_else(|| Violation(format!("a frame of unknown kind {kind}")))?;
        let id = u32::from_le_bytes([i0, i1, i2, i3]);
        let length = u32::from_le_bytes([l0, l1, l2, l3]) as usize;
        Ok((Self { kind, flags, id, arg: u64::from_le_bytes(arg) }, length))
    }
}

/// What is left of `parts` after their first `sent` bytes.
pub fn unsent<'a>(
    parts: impl IntoIterator<Item = &'a [u8]>,
    mut sent: usize,
) -> impl Iterator<Item = &'a [u8]> {
    parts.into_iter().filter_map(move |part| {
        let skipped = sent.min(part.len());
        sent -= skipped;
        (skipped < part.len()).then(|| &part[skipped..])
    })
}
