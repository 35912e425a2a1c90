//! Lays two rings out in one shared mapping: a page of control words, then the data of each.
//! The host writes to the first ring and the worker to the second. All access to the mapping is here.

use std::sync::Arc;
use std::sync::atomic::{self, AtomicU64, Ordering};

use super::OfferCounter;
use super::ring::{Consumer, Memory, Producer, Word};
use crate::process::SharedMemory;

/// Every worker costs two rings, and a longer frame streams through. So a ring need only be large
/// enough that most frames are written without waiting for the reader.
const RING_BYTES: usize = 2 << 20;
/// One page, so that the data of the rings begins on a page of its own.
const CONTROL_BYTES: usize = 4096;
/// Words sit a pair of cache lines apart, so that writing one never slows reading another.
const WORD_SPACING: usize = 128;
const WORDS_PER_RING: usize = 4;

pub const REGION_BYTES: usize = CONTROL_BYTES + 2 * RING_BYTES;

#[derive(Clone, Copy)]
pub enum Side {
    Host,
    Worker,
}

pub struct Rings {
    pub outgoing: Producer<Half>,
    pub incoming: Consumer<Half>,
    pub offers: OfferCounter,
}

impl Rings {
    pub fn new(memory: SharedMemory, side: Side) -> Self {
        assert!(memory.len() >= REGION_BYTES, "the shared mapping is too short");
        let memory = Arc::new(memory);
        let half = |index| Half { memory: memory.clone(), index };
        let own = side as usize;
        Self {
            outgoing: Producer::new(half(own)),
            incoming: Consumer::new(half(1 - own)),
            offers: OfferCounter::at(OfferWord(memory.clone())),
        }
    }
}

fn control_word(memory: &SharedMemory, index: usize) -> &AtomicU64 {
    // SAFETY: the offset is aligned and inside the control page of a mapping that outlives the
    // reference, and this process touches the word only atomically.
    unsafe { AtomicU64::from_ptr(memory.as_ptr().add(index * WORD_SPACING).cast()) }
}

/// It follows the words of the rings.
struct OfferWord(Arc<SharedMemory>);

impl AsRef<AtomicU64> for OfferWord {
    fn as_ref(&self) -> &AtomicU64 {
        control_word(&self.0, 2 * WORDS_PER_RING)
    }
}

pub struct Half {
    memory: Arc<SharedMemory>,
    index: usize,
}

impl Half {
    fn word(&self, word: Word) -> &AtomicU64 {
        control_word(&self.memory, self.index * WORDS_PER_RING + word as usize)
    }

    fn data(&self, offset: usize, length: usize) -> *mut u8 {
        assert!(offset + length <= RING_BYTES);
        self.memory.as_ptr().wrapping_add(CONTROL_BYTES + self.index * RING_BYTES + offset)
    }
}

impl Memory for Half {
    const CAPACITY: usize = RING_BYTES;
    /// A small part of `LONG_COPY_BYTES`, so that the reader of a long frame starts well before its end.
    const STRIDE: usize = 64 << 10;

    fn load(&self, word: Word, order: Ordering) -> u64 {
        self.word(word).load(order)
    }

    fn store(&self, word: Word, value: u64, order: Ordering) {
        self.word(word).store(value, order);
    }

    fn swap(&self, word: Word, value: u64, order: Ordering) -> u64 {
        self.word(word).swap(value, order)
    }

    fn fence(&self) {
        atomic::fence(Ordering::SeqCst);
    }

    fn copy_in(&self, offset: usize, bytes: &[u8]) {
        let target = self.data(offset, bytes.len());
        // SAFETY: `data` checked the range, and no Rust reference into the data area ever exists.
        unsafe { target.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) }
    }

    fn copy_out(&self, offset: usize, bytes: &mut [u8]) {
        let source = self.data(offset, bytes.len());
        // SAFETY: as in `copy_in`. If the other side writes meanwhile, that changes only which
        // bytes are copied; they are validated afterwards, in the private copy.
        unsafe { source.copy_to_nonoverlapping(bytes.as_mut_ptr(), bytes.len()) }
    }
}
