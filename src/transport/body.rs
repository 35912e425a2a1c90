//! Storage for message bodies.
//!
//! Touching a fresh megabyte costs far more in page faults than copying it, so large bodies live in
//! mappings that are reused while traffic lasts and returned to the system when it stops.

use std::ops::{Deref, DerefMut};
use std::sync::Mutex;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use memmap2::MmapMut;

use crate::lock;

const LARGEST_REUSED: usize = 16 << 20;
const SHELF_BYTES: usize = 128 << 20;
const SHELF_LIFE: Duration = Duration::from_millis(500);

static SHELF: Mutex<Shelf> = Mutex::new(Shelf { blocks: Vec::new(), bytes: 0, swept: false });

struct Shelf {
    blocks: Vec<(MmapMut, Instant)>,
    bytes: usize,
    swept: bool,
}

#[derive(Default)]
pub struct Body(Storage);

#[derive(Default)]
enum Storage {
    #[default]
    Empty,
    Heap(Vec<u8>),
    Mapped(MmapMut, usize),
}

impl Body {
    pub const SMALLEST_LARGE: usize = 32 << 10;

    /// A body with unspecified contents, which the caller overwrites in full.
    pub fn blank(length: usize) -> Self {
        let block = (length >= Self::SMALLEST_LARGE).then(|| take_block(length)).flatten();
        Self(match block {
            Some(block) => Storage::Mapped(block, length),
            None => Storage::Heap(vec![0; length]),
        })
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

    /// Whether handing the memory itself to JavaScript is cheaper than copying it.
    pub fn is_large(&self) -> bool {
        self.len() >= Self::SMALLEST_LARGE
    }
}

impl From<Vec<u8>> for Body {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Storage::Heap(bytes))
    }
}

impl Deref for Body {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match &self.0 {
            Storage::Empty => &[],
            Storage::Heap(bytes) => bytes,
            Storage::Mapped(block, length) => &block[..*length],
        }
    }
}

impl DerefMut for Body {
    fn deref_mut(&mut self) -> &mut [u8] {
        match &mut self.0 {
            Storage::Empty => &mut [],
            Storage::Heap(bytes) => bytes,
            Storage::Mapped(block, length) => &mut block[..*length],
        }
    }
}

impl Drop for Body {
    fn drop(&mut self) {
        if let Storage::Mapped(block, _) = std::mem::take(&mut self.0) {
            shelve(block);
        }
    }
}

impl fmt::Debug for Body {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Body({} bytes)", self.len())
    }
}

fn take_block(length: usize) -> Option<MmapMut> {
    if length > LARGEST_REUSED {
        return MmapMut::map_anon(length).ok();
    }
    // Four size classes per doubling: similar messages share blocks and little is wasted.
    let size = length.next_multiple_of(length.next_power_of_two() / 8);
    let mut shelf = lock(&SHELF);
    match shelf.blocks.iter().rposition(|(block, _)| block.len() == size) {
        Some(index) => {
            shelf.bytes -= size;
            Some(shelf.blocks.remove(index).0)
        }
        None => {
            drop(shelf);
            MmapMut::map_anon(size).ok()
        }
    }
}

fn shelve(block: MmapMut) {
    let mut shelf = lock(&SHELF);
    if block.len() > LARGEST_REUSED || shelf.bytes + block.len() > SHELF_BYTES {
        return;
    }
    shelf.swept = shelf.swept || thread::Builder::new().spawn(sweep_until_empty).is_ok();
    if shelf.swept {
        shelf.bytes += block.len();
        shelf.blocks.push((block, Instant::now()));
    }
}

fn sweep_until_empty() {
    loop {
        thread::sleep(SHELF_LIFE);
        let mut shelf = lock(&SHELF);
        let stale = shelf.blocks.partition_point(|(_, since)| since.elapsed() >= SHELF_LIFE);
        let expired: Vec<_> = shelf.blocks.drain(..stale).collect();
        shelf.bytes -= expired.iter().map(|(block, _)| block.len()).sum::<usize>();
        shelf.swept = !shelf.blocks.is_empty();
        let finished = !shelf.swept;
        // Unmapping is slow, so it happens outside the lock.
        drop(shelf);
        drop(expired);
        if finished {
            return;
        }
    }
}
