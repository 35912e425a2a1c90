//! Storage for message bodies.
//!
//! Touching a fresh megabyte costs far more in page faults than copying it, so large bodies live in
//! mappings that are reused while traffic lasts and returned to the system when it stops. Without
//! the reuse, the benchmark's row `buffer` runs at a quarter of its speed.

use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use memmap2::MmapMut;

use super::Segment;
use crate::lock;

/// A larger block goes back to the system at once, so that one huge message does not fill the
/// cache.
const LARGEST_REUSED: usize = 16 << 20;
/// Four of the largest blocks, or one for each call that a busy pool has under way.
const CACHE_BYTES: usize = 64 << 20;
/// Too little to matter to a memory limit, which a bare Node process needs 40 MiB of.
const SMALL_CACHE_BYTES: usize = 2 << 20;
/// It outlasts the gaps in steady traffic, and a process that has gone idle soon has its memory
/// back.
const CACHE_LIFE: Duration = Duration::from_millis(500);
/// A whole number of pages of any size, huge ones included.
const MOVE_STEP: usize = 2 << 20;

static CACHE: Mutex<BlockCache> = Mutex::new(BlockCache::new(CACHE_BYTES));

struct BlockCache {
    /// Oldest first.
    blocks: Vec<Cached>,
    bytes: usize,
    capacity: usize,
    /// A thread is running that unmaps old blocks.
    swept: bool,
}

impl BlockCache {
    const fn new(capacity: usize) -> Self {
        Self { blocks: Vec::new(), bytes: 0, capacity, swept: false }
    }

    fn accepts(&self, size: usize) -> bool {
        size <= LARGEST_REUSED.min(self.capacity)
    }

    fn take(&mut self, size: usize) -> Option<Block> {
        let index = self.blocks.iter().rposition(|cached| cached.block.len() == size)?;
        self.bytes -= size;
        Some(self.blocks.remove(index).block)
    }

    fn add(&mut self, block: Block) {
        self.bytes += block.len();
        self.blocks.push(Cached { block, since: Instant::now() });
    }

    /// Removes the blocks that are too old or too many. Unmapping is slow, so the caller drops them
    /// outside the lock.
    fn evict(&mut self) -> Vec<Cached> {
        let mut count = 0;
        for cached in &self.blocks {
            if self.bytes <= self.capacity && cached.since.elapsed() < CACHE_LIFE {
                break;
            }
            self.bytes -= cached.block.len();
            count += 1;
        }
        self.blocks.drain(..count).collect()
    }
}

type Block = MmapMut;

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
    /// From this size a body gets a mapping, and JavaScript fetches it separately. Smaller ones are
    /// copied into the record buffer, which must have room for several.
    pub const SMALLEST_LARGE: usize = 32 << 10;

    /// A body with unspecified contents, which the caller overwrites in full.
    pub fn blank(length: usize) -> Self {
        let block = if length >= Self::SMALLEST_LARGE { take_block(length) } else { None };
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

    /// Whether JavaScript fetches the body by itself: it is too long for a record, or it has
    /// segments.
    pub fn is_large(&self) -> bool {
        self.len() >= Self::SMALLEST_LARGE || !self.segments.is_empty()
    }

    /// Fills `target`, which has the body's length. A block that will not be reused gives up its
    /// pages on the way, so that a huge message is not in memory twice.
    pub fn move_to(self, target: &mut [MaybeUninit<u8>]) {
        assert_eq!(target.len(), self.len());
        let spent = match &self.storage {
            Storage::Mapped { block, .. } if !lock(&CACHE).accepts(block.len()) => Some(block),
            _ => None,
        };
        for (index, part) in target.chunks_mut(MOVE_STEP).enumerate() {
            let start = index * MOVE_STEP;
            let source = self[start..start + part.len()].as_ptr();
            // SAFETY: both ranges have this length, and `part` is borrowed exclusively.
            unsafe { source.copy_to_nonoverlapping(part.as_mut_ptr().cast(), part.len()) };
            if let Some(block) = spent {
                discard_pages(block, start, part.len());
            }
        }
    }

    /// For a process whose memory is limited, where idle blocks would count against the limit.
    pub fn shrink_cache() {
        let mut cache = lock(&CACHE);
        cache.capacity = SMALL_CACHE_BYTES;
        let evicted = cache.evict();
        drop(cache);
        drop(evicted);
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
            Storage::Mapped { block, length } => &block[..*length],
        }
    }
}

impl DerefMut for Body {
    fn deref_mut(&mut self) -> &mut [u8] {
        match &mut self.storage {
            Storage::Empty => &mut [],
            Storage::Heap(bytes) => bytes,
            Storage::Mapped { block, length } => &mut block[..*length],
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
    let cached = lock(&CACHE).take(size);
    cached.or_else(|| new_block(size))
}

fn new_block(size: usize) -> Option<Block> {
    let block = MmapMut::map_anon(size).ok()?;
    // All of it is about to be written, and one fault then does for 512.
    #[cfg(target_os = "linux")]
    if size >= 4 << 20 {
        let _ = block.advise(memmap2::Advice::HugePage);
    }
    Some(block)
}

/// Only Linux frees the pages at once when it is told to.
#[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
fn discard_pages(block: &Block, start: usize, length: usize) {
    #[cfg(target_os = "linux")]
    // SAFETY: the range then reads as zeros, and its only owner does not read it again.
    let _ =
        unsafe { block.unchecked_advise_range(memmap2::UncheckedAdvice::DontNeed, start, length) };
}

fn cache_block(block: Block) {
    let mut cache = lock(&CACHE);
    if !cache.accepts(block.len()) {
        return;
    }
    cache.swept = cache.swept || thread::Builder::new().spawn(sweep_until_empty).is_ok();
    if cache.swept {
        cache.add(block);
        let evicted = cache.evict();
        drop(cache);
        drop(evicted);
    }
}

fn sweep_until_empty() {
    loop {
        thread::sleep(CACHE_LIFE);
        let mut cache = lock(&CACHE);
        let evicted = cache.evict();
        cache.swept = !cache.blocks.is_empty();
        let finished = !cache.swept;
        drop(cache);
        drop(evicted);
        if finished {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cache_drops_its_oldest_blocks_to_stay_within_its_capacity() {
        let mut cache = BlockCache::new(SMALL_CACHE_BYTES);
        assert!(!cache.accepts(SMALL_CACHE_BYTES + 1));
        for size in (1..=16).map(|step| step << 16) {
            cache.add(new_block(size).unwrap());
            cache.evict();
            let total: usize = cache.blocks.iter().map(|cached| cached.block.len()).sum();
            assert!(total == cache.bytes && total <= SMALL_CACHE_BYTES);
        }
        assert!(cache.take(1 << 16).is_none());
    }

    #[test]
    fn a_body_moves_whole_whether_or_not_its_block_is_reused() {
        for length in [0, 5, MOVE_STEP + 1, LARGEST_REUSED + 4097] {
            let bytes: Vec<u8> = (0..length).map(|index| (index % 251) as u8).collect();
            let mut target = vec![MaybeUninit::new(255); length];
            Body::copy_of(&bytes).move_to(&mut target);
            // SAFETY: every element was initialized when the vector was made.
            assert!(target.iter().map(|byte| unsafe { byte.assume_init() }).eq(bytes));
        }
    }
}
