//! Cuts a byte stream into frames. Bytes are copied out of the source before they are looked at, so
//! the other side cannot change them after a check. Short frames pass through a staging buffer, and
//! the rest of a long one is read straight into its body.

use super::{Body, Frame, HEADER_BYTES, Header, Violation, WAKE_BYTE};

/// One read takes in many short frames. More would mean that more of a long frame is copied twice.
const STAGING_BYTES: usize = 16 << 10;

pub struct FrameReader {
    staging: Box<[u8]>,
    start: usize,
    end: usize,
    partial: Option<Partial>,
    largest_body: usize,
    skips_wake_bytes: bool,
}

/// A frame whose body is still arriving.
struct Partial {
    frame: Frame,
    filled: usize,
}

impl FrameReader {
    pub fn new(largest_body: usize) -> Self {
        let staging = vec![0; STAGING_BYTES].into_boxed_slice();
        Self { staging, start: 0, end: 0, partial: None, largest_body, skips_wake_bytes: false }
    }

    /// For a socket beside rings, where wake bytes come between the frames.
    pub fn between_wake_bytes(largest_body: usize) -> Self {
        Self { skips_wake_bytes: true, ..Self::new(largest_body) }
    }

    /// For a worker, which trusts its host.
    pub fn unlimited() -> Self {
        Self::new(usize::MAX)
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
            if self.skips_wake_bytes {
                let unread = self.staging[self.start..self.end].iter();
                self.start += unread.take_while(|&&byte| byte == WAKE_BYTE).count();
            }
            if let Some(Partial { frame, filled }) = &mut self.partial {
                match source(&mut frame.body[*filled..])? {
                    0 => return Ok(None),
                    count => *filled += count,
                }
                if *filled == frame.body.len() {
                    return Ok(self.partial.take().map(|partial| partial.frame));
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
                self.partial = Some(Partial { frame: Frame { header, body }, filled: rest.len() });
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
