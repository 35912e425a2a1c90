//! The buffer in which the core hands records to JavaScript. Each is a [`RecordHeader`], the body's
//! length and the body, in 32-bit words of the machine's byte order.
//!
//! A large body is not copied in. JavaScript fetches those separately, in the order of their records.

use super::Body;

pub const RECORD_HEADER_BYTES: usize = 16;
/// In place of the length of a body that is fetched separately.
pub const LARGE_BODY: u32 = u32::MAX;

pub struct RecordHeader {
    /// In a host, the kind of record. In a worker, the frame's kind, with its flags a byte higher.
    pub kind: u32,
    pub call: u32,
    /// In a host, the group. In a worker, the frame's `arg`.
    pub arg: u32,
}

pub struct RecordBuffer<'a> {
    bytes: &'a mut [u8],
    length: usize,
}

impl<'a> RecordBuffer<'a> {
    pub fn new(bytes: &'a mut [u8]) -> Self {
        Self { bytes, length: 0 }
    }

    pub fn len(&self) -> usize {
        self.length
    }

    /// Whether this many more records fit, whatever their bodies.
    pub fn has_room_for(&self, records: usize) -> bool {
        self.length + records * (RECORD_HEADER_BYTES + Body::SMALLEST_LARGE) <= self.bytes.len()
    }

    /// Gives the body back if it is large.
    pub fn push(&mut self, header: RecordHeader, body: Body) -> Option<Body> {
        let length = if body.is_large() { LARGE_BODY } else { body.len() as u32 };
        for word in [header.kind, header.call, header.arg, length] {
            self.bytes[self.length..self.length + 4].copy_from_slice(&word.to_ne_bytes());
            self.length += 4;
        }
        if body.is_large() {
            return Some(body);
        }
        self.bytes[self.length..self.length + body.len()].copy_from_slice(&body);
        self.length += body.len().next_multiple_of(4);
        None
    }
}
