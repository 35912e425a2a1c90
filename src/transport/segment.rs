//! A segment is the memory behind a shared buffer. The system frees it when no process has it open
//! or mapped, so no death can leak it or take it from another process.
//!
//! A message names its segments by their ids, and its body keeps them open. Before the message, each
//! goes as a handle through the channel's handle pipe, and as a `Segment` frame that describes it.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::{Arc, Mutex, Weak};

use super::{Body, Frame, FrameKind, Header, Violation};
use crate::lock;
use crate::process::{HandleToken, MemoryHandle, SharedMemory, create_memory, is_safe_to_map};

/// In one message. It bounds the descriptors that a worker can make its host open at once.
pub const MOST_SEGMENTS: usize = 256;

/// Random, so that a worker can name only the segments that it has had.
pub type SegmentId = u128;

/// Those that this process has open. One that comes again takes no second handle.
static OPEN: Mutex<BTreeMap<SegmentId, Weak<Segment>>> = Mutex::new(BTreeMap::new());

pub struct Segment {
    id: SegmentId,
    length: usize,
    /// Or why it did not arrive, which fails only the message that needs it.
    handle: Result<MemoryHandle, String>,
}

impl Segment {
    pub fn create(length: usize) -> io::Result<Arc<Self>> {
        let random = || u128::from(RandomState::new().hash_one(std::process::id()));
        let id = random() << 64 | random();
        Ok(Self { id, length, handle: Ok(create_memory(length)?) }.register())
    }

    pub fn find(id: SegmentId) -> Option<Arc<Self>> {
        lock(&OPEN).get(&id)?.upgrade()
    }

    fn register(self) -> Arc<Self> {
        let segment = Arc::new(self);
        lock(&OPEN).insert(segment.id, Arc::downgrade(&segment));
        segment
    }

    pub fn id(&self) -> SegmentId {
        self.id
    }

    pub fn map(&self) -> io::Result<SharedMemory> {
        SharedMemory::map(self.handle()?, self.length)
    }

    pub fn handle(&self) -> io::Result<&MemoryHandle> {
        self.handle.as_ref().map_err(|why| io::Error::other(why.clone()))
    }

    /// `sent` is what came of sending its handle. `index` is its place in its message.
    pub fn describe(&self, index: usize, sent: &io::Result<HandleToken>) -> Frame {
        let token = sent.as_ref().map_or(0, |token| token.get());
        let error = sent.as_ref().err().map(io::Error::to_string).unwrap_or_default();
        let length = (self.length as u64).to_le_bytes();
        let body = Body::joining(&[&self.id.to_le_bytes(), &length, error.as_bytes()]);
        Frame { header: Header::new(FrameKind::Segment, index as u32, token), body }
    }

    fn from_frame(
        Frame { header, body }: &Frame,
        receive: impl FnOnce(HandleToken) -> io::Result<MemoryHandle>,
    ) -> Option<Arc<Self>> {
        let (id, rest) = body.split_first_chunk()?;
        let (length, error) = rest.split_first_chunk()?;
        let (id, length) = (u128::from_le_bytes(*id), u64::from_le_bytes(*length) as usize);
        let handle = match HandleToken::new(header.arg).map(receive) {
            Some(Ok(handle)) => Ok(handle),
            Some(Err(error)) => Err(error.to_string()),
            None => Err(String::from_utf8_lossy(&error[..error.len().min(200)]).into_owned()),
        };
        if let Some(known) = Self::find(id).filter(|known| known.handle.is_ok()) {
            return Some(known);
        }
        let is_safe = handle.as_ref().map_or(true, |handle| is_safe_to_map(handle, length));
        if is_safe { Some(Self { id, length, handle }.register()) } else { None }
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        let mut open = lock(&OPEN);
        // It may have come again meanwhile.
        if open.get(&self.id).is_some_and(|entry| entry.strong_count() == 0) {
            open.remove(&self.id);
        }
    }
}

/// Gathers the segments that come before a message.
#[derive(Default)]
pub struct SegmentReader(Vec<Arc<Segment>>);

impl SegmentReader {
    /// Takes a `Segment` frame. Any other comes back, with its segments.
    #[inline]
    pub fn accept(
        &mut self,
        mut frame: Frame,
        receive: impl FnOnce(HandleToken) -> io::Result<MemoryHandle>,
    ) -> Result<Option<Frame>, Violation> {
        if frame.header.kind == FrameKind::Segment {
            return self.add(&frame, receive).map(|()| None);
        }
        // A stack is written by another thread, at any time.
        if !self.0.is_empty() && frame.header.kind != FrameKind::Stack {
            frame.body.set_segments(std::mem::take(&mut self.0));
        }
        Ok(Some(frame))
    }

    fn add(
        &mut self,
        frame: &Frame,
        receive: impl FnOnce(HandleToken) -> io::Result<MemoryHandle>,
    ) -> Result<(), Violation> {
        // Any beyond its index belong to a call that was withdrawn.
        self.0.truncate(frame.header.id as usize);
        let segment = Segment::from_frame(frame, receive).filter(|_| self.0.len() < MOST_SEGMENTS);
        self.0.push(segment.ok_or_else(|| Violation::new("a shared buffer that is none"))?);
        Ok(())
    }
}
