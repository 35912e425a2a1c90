//! A byte ring with one producer and one consumer, and the handshake that lets either sleep.
//!
//! Each side keeps its own position privately and treats the other's as a claim to be checked.
//! Sleeping is "announce, fence, look again"; waking is "publish, fence, read the announcement".
//! The two fences guarantee that at least one side sees the other, so no wake-up is lost.

use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

use super::Violation;

/// The words that the two sides share.
#[derive(Debug, Clone, Copy)]
pub enum Word {
    Written,
    Read,
    /// The [`WakeBy`] that the consumer has asked for.
    WakeBy,
    /// Non-zero while the producer waits for room.
    WantsRoom,
}

/// The memory under a ring. It is a trait so that the model checker can supply its own.
pub trait Memory {
    /// A power of two.
    const CAPACITY: usize;
    /// A long write is published this often, so that the reader can copy alongside.
    const STRIDE: usize;

    fn load(&self, word: Word, order: Ordering) -> u64;
    fn store(&self, word: Word, value: u64, order: Ordering);
    fn swap(&self, word: Word, value: u64, order: Ordering) -> u64;
    fn fence(&self);
    fn copy_in(&self, offset: usize, bytes: &[u8]);
    fn copy_out(&self, offset: usize, bytes: &mut [u8]);
}

/// How a consumer wants to hear of new data.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WakeBy {
    /// It is awake and will look.
    Nothing = 0,
    /// Through the socket, which a native thread watches.
    Socket = 1,
    /// Through a pipe that its event loop watches, which saves a thread wake-up.
    Pipe = 2,
}

pub struct Producer<M> {
    memory: M,
    written: u64,
    /// The consumer's position when last seen. Reloading it costs a cache miss.
    read: u64,
}

impl<M: Memory> Producer<M> {
    pub fn new(memory: M) -> Self {
        Self { memory, written: 0, read: 0 }
    }

    /// Writes as much as fits and returns how much that was.
    pub fn write<'a>(&mut self, parts: impl Iterator<Item = &'a [u8]>) -> Result<usize, Violation> {
        let before = self.written;
        'parts: for mut part in parts {
            while !part.is_empty() {
                if self.known_room() == 0 && !self.has_room()? {
                    break 'parts;
                }
                let offset = self.written as usize % M::CAPACITY;
                let count =
                    part.len().min(self.known_room()).min(M::CAPACITY - offset).min(M::STRIDE);
                self.memory.copy_in(offset, &part[..count]);
                self.written += count as u64;
                part = &part[count..];
                if count == M::STRIDE {
                    self.memory.store(Word::Written, self.written, Release);
                }
            }
        }
        self.memory.store(Word::Written, self.written, Release);
        Ok((self.written - before) as usize)
    }

    /// After writing: how the caller must now wake the consumer.
    pub fn take_wake_request(&self) -> WakeBy {
        const NOTHING: u64 = WakeBy::Nothing as u64;
        const PIPE: u64 = WakeBy::Pipe as u64;
        self.memory.fence();
        if self.memory.load(Word::WakeBy, Relaxed) == NOTHING {
            return WakeBy::Nothing;
        }
        match self.memory.swap(Word::WakeBy, NOTHING, Relaxed) {
            NOTHING => WakeBy::Nothing,
            PIPE => WakeBy::Pipe,
            _ => WakeBy::Socket,
        }
    }

    /// Asks to be told of room. Returns false if there is some already, and no word may come.
    pub fn await_room(&mut self) -> Result<bool, Violation> {
        self.memory.swap(Word::WantsRoom, 1, Relaxed);
        self.memory.fence();
        Ok(!self.has_room()?)
    }

    fn has_room(&mut self) -> Result<bool, Violation> {
        let read = self.memory.load(Word::Read, Acquire);
        if !(self.read..=self.written).contains(&read) {
            return Err(Violation::new("an impossible read position in shared memory"));
        }
        self.read = read;
        Ok(self.known_room() > 0)
    }

    fn known_room(&self) -> usize {
        M::CAPACITY - (self.written - self.read) as usize
    }
}

pub struct Consumer<M> {
    memory: M,
    read: u64,
    /// The position at the last look for a producer that wants room.
    acknowledged: u64,
}

impl<M: Memory> Consumer<M> {
    pub fn new(memory: M) -> Self {
        Self { memory, read: 0, acknowledged: 0 }
    }

    pub fn has_data(&self) -> bool {
        self.memory.load(Word::Written, Relaxed) != self.read
    }

    /// Copies out some of what is there. 0 means that the ring is empty.
    pub fn read(&mut self, into: &mut [u8]) -> Result<usize, Violation> {
        let available = self.memory.load(Word::Written, Acquire).wrapping_sub(self.read);
        if available > M::CAPACITY as u64 {
            return Err(Violation::new("an impossible write position in shared memory"));
        }
        let offset = self.read as usize % M::CAPACITY;
        let count = into.len().min(available as usize).min(M::CAPACITY - offset);
        if count > 0 {
            self.memory.copy_out(offset, &mut into[..count]);
            self.read += count as u64;
            self.memory.store(Word::Read, self.read, Release);
        }
        Ok(count)
    }

    /// After reading: whether the caller must tell the producer that there is room.
    pub fn take_room_request(&mut self) -> bool {
        if std::mem::replace(&mut self.acknowledged, self.read) == self.read {
            return false;
        }
        self.memory.fence();
        self.memory.load(Word::WantsRoom, Relaxed) != 0
            && self.memory.swap(Word::WantsRoom, 0, Relaxed) != 0
    }

    /// Asks for a wake-up on new data. Returns false if there is some already, and none may come.
    pub fn listen(&self, wake_by: WakeBy) -> bool {
        self.memory.swap(Word::WakeBy, wake_by as u64, Relaxed);
        self.memory.fence();
        !self.has_data()
    }
}
