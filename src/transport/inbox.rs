//! The buffer in which the core hands records to JavaScript: for each, three words, the body's
//! length, and the body, padded to a word. A length of -1 means that the body is a parcel, which
//! JavaScript fetches separately and then owns.

use super::Body;

const RECORD_HEADER_BYTES: usize = 16;

pub struct Inbox<'a> {
    bytes: &'a mut [u8],
    length: usize,
}

impl<'a> Inbox<'a> {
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

    /// Gives the body back if it is to be a parcel.
    pub fn push(&mut self, words: [u32; 3], body: Body) -> Option<Body> {
        let length = if body.is_large() { u32::MAX } else { body.len() as u32 };
        for word in words.into_iter().chain([length]) {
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
