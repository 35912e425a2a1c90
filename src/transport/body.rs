//! Storage for message bodies.
//!
//! Touching a fresh megabyte costs far more in page faults than copying it, so large bodies live in
//! mappings that are reused while traffic lasts and returned to the system when it stops.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fmt, slice, thread};

use memmap2::{MmapMut, MmapRaw};

use super::Segment;
use crate::lock;

const LARGEST_REUSED: usize = 16 << 20;
const CACHE_BYTES: usize = 128 << 20;
const CACHE_LIFE: Duration = Duration::from_millis(500);

static CACHE: Mutex<BlockCache> =
    Mutex::new(BlockCache { blocks: Vec::new(), bytes: 0, swept: false });

struct BlockCache {
    /// Oldest first.
    blocks: Vec<Cached>,
    bytes: usize,
    /// A thread is running that unmaps old blocks.
    swept: bool,
}

/// One body at a time uses a block, or else the cache has it. Other holders only keep it mapped.
type Block = Arc<MmapRaw>;

struct Cached {
    block: Block,
    since: Instant,
}

#[derive(Default)]
pub struct Body {
    storage: Storage,
    segments: Box<[Arc<Segment>]>,
}

#[derive(Default)]
enum Storage {
    #[default]
    Empty,
    Heap(Vec<u8>),
    Mapped {
        block: Block,
        length: usize,
    },
}

impl Body {
    pub const SMALLEST_LARGE: usize = 32 << 10;

    /// A body with unspecified contents, which the caller overwrites in full.
    pub fn blank(length: usize) -> Self {
        let block = (length >= Self::SMALLEST_LARGE).then(|| take_block(length)).flatten();
        match block {
            Some(block) => {
                Self { storage: Storage::Mapped { block, length }, segments: Box::default() }
            }
            None => vec![0; length].into(),
        }
    }

    pub fn copy_of(bytes: &[u8]) -> Self {
        Self::joining(&[bytes])
    }

    pub fn joining(parts: &[&[u8]]) -> Self {
        let length = parts.iter().map(|part| part.len()).sum();
        if let [bytes] = parts
            && length < Self::SMALLEST_LARGE
        {
            return bytes.to_vec().into();
        }
        let mut body = Self::blank(length);
        let mut offset = 0;
        for part in parts {
            body[offset..offset + part.len()].copy_from_slice(part);
            offset += part.len();
        }
        body
    }

    /// Whether JavaScript gets the body itself: that is cheaper than a copy, or it must keep
    /// segments open.
    pub fn is_large(&self) -> bool {
        self.len() >= Self::SMALLEST_LARGE || !self.segments.is_empty()
    }

    /// For a body whose memory can serve another once it is dropped: what keeps that memory mapped.
    pub fn reusable_block(&self) -> Option<Arc<MmapRaw>> {
        match &self.storage {
            Storage::Mapped { block, .. } if block.len() <= LARGEST_REUSED => Some(block.clone()),
            _ => None,
        }
    }

    pub fn segments(&self) -> &[Arc<Segment>] {
        &self.segments
    }

    pub fn set_segments(&mut self, segments: Vec<Arc<Segment>>) {
        if !segments.is_empty() {
            self.segments = segments.into();
        }
    }
}

impl From<Vec<u8>> for Body {
    fn from(bytes: Vec<u8>) -> Self {
        Self { storage: Storage::Heap(bytes), segments: Box::default() }
    }
}

impl Deref for Body {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match &self.storage {
            Storage::Empty => &[],
            Storage::Heap(bytes) => bytes,
            // SAFETY: the block has at least this length, and only this body uses it.
            Storage::Mapped { block, length } => unsafe {
                slice::from_raw_parts(block.as_ptr(), *length)
            },
        }
    }
}

impl DerefMut for Body {
    fn deref_mut(&mut self) -> &mut [u8] {
        match &mut self.storage {
            Storage::Empty => &mut [],
            Storage::Heap(bytes) => bytes,
            // SAFETY: the block has at least this length, and only this body uses it.
            Storage::Mapped { block, length } => unsafe {
                slice::from_raw_parts_mut(block.as_mut_ptr(), *length)
            },
        }
    }
}

impl Drop for Body {
    fn drop(&mut self) {
        if let Storage::Mapped { block, .. } = std::mem::take(&mut self.storage) {
            cache_block(block);
        }
    }
}

impl fmt::Debug for Body {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Body({} bytes)", self.len())
    }
}

fn take_block(length: usize) -> Option<Block> {
    if length > LARGEST_REUSED {
        return new_block(length);
    }
    // Four size classes per doubling: similar messages share blocks and little is wasted.
    let size = length.next_multiple_of(length.next_power_of_two() / 8);
    let mut cache = lock(&CACHE);
    match cache.blocks.iter().rposition(|cached| cached.block.len() == size) {
        Some(index) => {
            cache.bytes -= size;
            Some(cache.blocks.remove(index).block)
        }
        None => {
            drop(cache);
            new_block(size)
        }
    }
}

fn new_block(size: usize) -> Option<Block> {
    let block = MmapMut::map_anon(size).ok()?;
    // All of it is about to be written, and one fault then does for 512.
    #[cfg(target_os = "linux")]
    if size >= 4 << 20 {
        let _ = block.advise(memmap2::Advice::HugePage);
    }
    Some(Arc::new(block.into()))
}

fn cache_block(block: Block) {
    let mut cache = lock(&CACHE);
    if block.len() > LARGEST_REUSED || cache.bytes + block.len() > CACHE_BYTES {
        return;
    }
    cache.swept = cache.swept || thread::Builder::new().spawn(sweep_until_empty).is_ok();
    if cache.swept {
        cache.bytes += block.len();
        cache.blocks.push(Cached { block, since: Instant::now() });
    }
}

fn sweep_until_empty() {
    loop {
        thread::sleep(CACHE_LIFE);
        let mut cache = lock(&CACHE);
        let stale = cache.blocks.partition_point(|cached| cached.since.elapsed() >= CACHE_LIFE);
        let expired: Vec<_> = cache.blocks.drain(..stale).collect();
        cache.bytes -= expired.iter().map(|cached| cached.block.len()).sum::<usize>();
        cache.swept = !cache.blocks.is_empty();
        let finished = !cache.swept;
        // Unmapping is slow, so it happens outside the lock.
        drop(cache);
        drop(expired);
        if finished {
            return;
        }
    }
}
