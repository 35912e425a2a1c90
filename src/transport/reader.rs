//! Cuts a byte stream into frames. Bytes are copied out of the source before they are looked at.

use super::{Body, Frame, HEADER_BYTES, Header, Violation};

const STAGING_BYTES: usize = 16 << 10;

pub struct FrameReader {
    staging: Box<[u8]>,
    start: usize,
    end: usize,
    /// A frame whose body is still arriving, and how much of it has.
    partial: Option<(Frame, usize)>,
    largest_body: usize,
}

impl FrameReader {
    pub fn new(largest_body: usize) -> Self {
        let staging = vec![0; STAGING_BYTES].into_boxed_slice();
        Self { staging, start: 0, end: 0, partial: None, largest_body }
    }

    pub fn is_mid_frame(&self) -> bool {
        self.partial.is_some()
    }

    /// The next whole frame, or `None` once `source` has given 0 bytes.
    pub fn next(
        &mut self,
        mut source: impl FnMut(&mut [u8]) -> Result<usize, Violation>,
    ) -> Result<Option<Frame>, Violation> {
        loop {
            if let Some((frame, filled)) = &mut self.partial {
                match source(&mut frame.body[*filled..])? {
                    0 => return Ok(None),
                    count => *filled += count,
                }
                if *filled == frame.body.len() {
                    return Ok(self.partial.take().map(|(frame, _)| frame));
                }
            } else if let Some((head, rest)) =
                self.staging[self.start..self.end].split_first_chunk::<HEADER_BYTES>()
            {
                let (header, length) = Header::decode(head)?;
                if length > self.largest_body {
                    return Err(Violation(format!("a frame that claims {length} bytes")));
                }
                self.start += HEADER_BYTES + length.min(rest.len());
                if let Some(bytes) = rest.get(..length) {
                    return Ok(Some(Frame { header, body: Body::copy_of(bytes) }));
                }
                let mut body = Body::blank(length);
                body[..rest.len()].copy_from_slice(rest);
                self.partial = Some((Frame { header, body }, rest.len()));
            } else {
                if self.start < self.end {
                    Header::check_start(&self.staging[self.start..self.end])?;
                    self.staging.copy_within(self.start..self.end, 0);
                }
                self.end -= self.start;
                self.start = 0;
                match source(&mut self.staging[self.end..])? {
                    0 => return Ok(None),
                    count => self.end += count,
                }
            }
        }
    }
}
