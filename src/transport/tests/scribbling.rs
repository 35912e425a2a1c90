//! The ring, while the other side writes what it likes into the control words.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::sync::atomic::Ordering;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::seeded;
use crate::transport::ring::{Consumer, Memory, Producer, WakeBy, Word};

const CAPACITY: usize = 32;

/// Memory that panics at any access out of bounds.
#[derive(Default)]
struct Checked {
    words: [Cell<u64>; 4],
    data: RefCell<[u8; CAPACITY]>,
}

impl Memory for &Checked {
    const CAPACITY: usize = CAPACITY;
    const STRIDE: usize = 8;

    fn load(&self, word: Word, _: Ordering) -> u64 {
        self.words[word as usize].get()
    }

    fn store(&self, word: Word, value: u64, _: Ordering) {
        self.words[word as usize].set(value);
    }

    fn swap(&self, word: Word, value: u64, _: Ordering) -> u64 {
        self.words[word as usize].replace(value)
    }

    fn fence(&self) {}

    fn copy_in(&self, offset: usize, bytes: &[u8]) {
        self.data.borrow_mut()[offset..offset + bytes.len()].copy_from_slice(bytes);
    }

    fn copy_out(&self, offset: usize, bytes: &mut [u8]) {
        bytes.copy_from_slice(&self.data.borrow()[offset..offset + bytes.len()]);
    }
}

#[derive(Debug, Clone)]
enum Move {
    Write(Vec<Vec<u8>>),
    Read(usize),
    /// Adds to a word, so that near misses are as likely as wild values.
    Scribble(Word, i64),
}

fn honest_moves() -> impl Strategy<Value = Move> {
    prop_oneof![
        vec(vec(any::<u8>(), 0..24), 0..3).prop_map(Move::Write),
        (0..2 * CAPACITY).prop_map(Move::Read),
    ]
}

fn any_moves() -> impl Strategy<Value = Move> {
    let word = select(vec![Word::Written, Word::Read, Word::WakeBy, Word::WantsRoom]);
    let scribble = (word, prop_oneof![-70..70i64, any::<i64>()]);
    prop_oneof![3 => honest_moves(), 1 => scribble.prop_map(|(word, by)| Move::Scribble(word, by))]
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn left_alone_it_is_a_queue_of_bytes(moves in vec(honest_moves(), 0..60)) {
        let memory = Checked::default();
        let (mut producer, mut consumer) = (Producer::new(&memory), Consumer::new(&memory));
        let mut queue = VecDeque::new();
        for next in moves {
            if let Move::Write(parts) = next {
                let count = producer.write(parts.iter().map(Vec::as_slice)).unwrap();
                prop_assert_eq!(count, parts.concat().len().min(CAPACITY - queue.len()));
                queue.extend(parts.concat().into_iter().take(count));
            } else if let Move::Read(size) = next {
                let mut bytes = vec![0; size];
                let count = consumer.read(&mut bytes).unwrap();
                prop_assert_eq!(count == 0, size == 0 || queue.is_empty());
                prop_assert!(queue.drain(..count).eq(bytes.into_iter().take(count)));
            }
            prop_assert_eq!(consumer.listen(WakeBy::Socket), queue.is_empty());
            prop_assert_eq!(producer.await_room().unwrap(), queue.len() == CAPACITY);
        }
    }

    #[test]
    fn impossible_positions_are_refused_and_no_copy_leaves_the_ring(moves in vec(any_moves(), 0..60)) {
        let memory = Checked::default();
        let (mut producer, mut consumer) = (Producer::new(&memory), Consumer::new(&memory));
        let claim = |word: Word| memory.words[word as usize].get();
        let (mut written, mut read) = (0, 0);
        for next in moves {
            match next {
                Move::Scribble(word, by) => {
                    memory.words[word as usize].set(claim(word).wrapping_add_signed(by));
                }
                Move::Write(parts) => {
                    let Ok(count) = producer.write(parts.iter().map(Vec::as_slice)) else { break };
                    written += count as u64;
                    producer.take_wake_request();
                    let possible = written.saturating_sub(CAPACITY as u64)..=written;
                    prop_assert!(producer.await_room().is_err() || possible.contains(&claim(Word::Read)));
                }
                Move::Read(size) => {
                    let possible = (read..=read + CAPACITY as u64).contains(&claim(Word::Written));
                    let result = consumer.read(&mut vec![0; size]);
                    prop_assert_eq!(result.is_ok(), possible);
                    read += result.unwrap_or(0) as u64;
                    consumer.take_room_request();
                    consumer.listen(WakeBy::Pipe);
                }
            }
        }
    }
}
