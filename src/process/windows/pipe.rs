//! The host's end of a channel, or of a worker's stdout or stderr. Any thread may read or write;
//! the I/O thread does the waiting.

use std::borrow::Cow;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, IoSlice};

use super::pipe_reader::PipeReader;
use super::pipe_writer::PipeWriter;

/// What a pipe holds by default on Linux, so that writers wait at about the same point on both
/// systems.
pub(super) const BUFFER_BYTES: u32 = 64 << 10;

pub struct Pipe {
    pub(super) reader: PipeReader,
    /// Only a channel has one.
    pub(super) writer: Option<PipeWriter>,
}

impl Pipe {
    /// Asks the kernel, so all that was written is seen.
    pub fn try_read(&self, into: &mut [u8]) -> io::Result<usize> {
        self.reader.try_read(into)
    }

    /// Would block until the worker has connected.
    pub fn try_write(&self, parts: &[IoSlice<'_>]) -> io::Result<usize> {
        self.writer.as_ref().ok_or(ErrorKind::Unsupported)?.try_write(parts)
    }

    /// Resolves while a read would not block.
    pub async fn readable(&self) {
        self.reader.readable().await;
    }

    pub async fn writable(&self) {
        if let Some(writer) = &self.writer {
            writer.writable().await;
        }
    }
}

/// A name that nobody can take first. The hasher's keys come from the system's generator.
pub(super) fn random_name() -> String {
    let random = RandomState::new();
    format!(r"\\.\pipe\sturdy-workers-{:016x}{:016x}", random.hash_one(0), random.hash_one(1))
}

/// The first `limit` bytes of `parts` in one piece, since a pipe has no vectored write.
pub(super) fn gather<'a>(parts: &'a [IoSlice<'_>], limit: usize) -> Cow<'a, [u8]> {
    let mut bytes = Cow::Borrowed(&[][..]);
    for part in parts {
        let piece = &part[..part.len().min(limit - bytes.len())];
        if bytes.is_empty() {
            bytes = Cow::Borrowed(piece);
        } else if !piece.is_empty() {
            bytes.to_mut().extend_from_slice(piece);
        }
    }
    bytes
}
