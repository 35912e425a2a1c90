//! Runs the real producer and consumer under loom, which tries the schedules and the stale reads
//! that the memory model allows. A lost wake-up shows as a deadlock, a torn read as a data race.

use std::sync::Arc;
use std::sync::atomic::Ordering::{self, Relaxed, SeqCst};

use loom::cell::UnsafeCell;
use loom::sync::atomic::{AtomicU64, fence};
use loom::sync::mpsc::{Receiver, Sender, channel};
use loom::thread;

use crate::transport::ring::{Consumer, Memory, Producer, WakeBy, Word};
use crate::transport::unsent;

const CAPACITY: usize = 4;

/// One precaution of the ring that the model's memory ignores, to show that it is needed.
#[derive(Clone, Copy, PartialEq)]
enum Sabotage {
    Nothing,
    ProducerFences,
    ConsumerFences,
    OrderingOfWritten,
    OrderingOfRead,
}

struct Cells {
    words: [AtomicU64; 4],
    data: [UnsafeCell<u8>; CAPACITY],
}

// SAFETY: loom runs one thread at a time, and fails the test at any unordered access to `data`.
unsafe impl Sync for Cells {}

struct Model {
    cells: Arc<Cells>,
    sabotage: Sabotage,
    fences: bool,
}

impl Model {
    fn order(&self, word: Word, asked: Ordering) -> Ordering {
        match (self.sabotage, word) {
            (Sabotage::OrderingOfWritten, Word::Written)
            | (Sabotage::OrderingOfRead, Word::Read) => Relaxed,
            _ => asked,
        }
    }
}

impl Memory for Model {
    const CAPACITY: usize = CAPACITY;
    const STRIDE: usize = 2;

    fn load(&self, word: Word, order: Ordering) -> u64 {
        self.cells.words[word as usize].load(self.order(word, order))
    }

    fn store(&self, word: Word, value: u64, order: Ordering) {
        self.cells.words[word as usize].store(value, self.order(word, order));
    }

    fn swap(&self, word: Word, value: u64, order: Ordering) -> u64 {
        self.cells.words[word as usize].swap(value, order)
    }

    fn fence(&self) {
        if self.fences {
            fence(SeqCst);
        }
    }

    fn copy_in(&self, offset: usize, bytes: &[u8]) {
        for (cell, &byte) in self.cells.data[offset..offset + bytes.len()].iter().zip(bytes) {
            // SAFETY: loom has checked that this access is exclusive.
            cell.with_mut(|target| unsafe { *target = byte });
        }
    }

    fn copy_out(&self, offset: usize, bytes: &mut [u8]) {
        for (cell, byte) in self.cells.data[offset..offset + bytes.len()].iter().zip(bytes) {
            // SAFETY: loom has checked that no write overlaps this access.
            *byte = cell.with(|source| unsafe { *source });
        }
    }
}

fn ring(sabotage: Sabotage) -> (Producer<Model>, Consumer<Model>) {
    let cells = Arc::new(Cells { words: Default::default(), data: Default::default() });
    let side = |lax| Model { cells: cells.clone(), sabotage, fences: sabotage != lax };
    (Producer::new(side(Sabotage::ProducerFences)), Consumer::new(side(Sabotage::ConsumerFences)))
}

fn check(model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(3);
    builder.check(model);
}

/// Sends as both channels do: write, wake, and sleep while there is no room.
fn send(
    producer: &mut Producer<Model>,
    bytes: &[u8],
    wake_by: &Sender<WakeBy>,
    room: &Receiver<()>,
) {
    let mut sent = 0;
    while sent < bytes.len() {
        let count = producer.write(unsent([bytes], sent)).unwrap();
        sent += count;
        if count > 0 {
            match producer.take_wake_request() {
                WakeBy::Nothing => {}
                wanted => wake_by.send(wanted).unwrap(),
            }
        } else if producer.await_room().unwrap() {
            room.recv().unwrap();
        }
    }
}

/// Both sides sleep whenever they may, and the bytes must arrive whole and in order.
fn converse(messages: &'static [&'static [u8]], read_size: usize, wanted: WakeBy) {
    check(move || {
        let (mut producer, mut consumer) = ring(Sabotage::Nothing);
        let ((wake, wake_by), (tell_room, room)) = (channel(), channel());
        let sender = thread::spawn(move || {
            for bytes in messages {
                send(&mut producer, bytes, &wake, &room);
            }
            room
        });
        let (expected, mut received) = (messages.concat(), Vec::<u8>::new());
        while received.len() < expected.len() {
            let mut bytes = vec![0; read_size];
            let count = consumer.read(&mut bytes).unwrap();
            received.extend(&bytes[..count]);
            if consumer.take_room_request() {
                tell_room.send(()).unwrap();
            }
            if count == 0 && consumer.listen(wanted) {
                assert_eq!(wake_by.recv().unwrap(), wanted);
                consumer.listen(WakeBy::Nothing);
            }
        }
        assert_eq!(received, expected);
        sender.join().unwrap();
    });
}

#[test]
fn two_messages_wake_a_sleeping_consumer() {
    converse(&[&[1], &[2]], CAPACITY, WakeBy::Pipe);
}

#[test]
fn a_message_longer_than_the_ring_gets_through() {
    converse(&[&[1, 2, 3, 4, 5]], CAPACITY, WakeBy::Socket);
}

#[test]
fn a_message_wraps_around_past_a_slow_reader() {
    converse(&[&[1, 2, 3], &[4, 5, 6]], 3, WakeBy::Socket);
}

fn race_to_wake(sabotage: Sabotage) {
    check(move || {
        let (mut producer, consumer) = ring(sabotage);
        let sleeper = thread::spawn(move || consumer.listen(WakeBy::Socket));
        producer.write(unsent([&[1][..]], 0)).unwrap();
        let rings = producer.take_wake_request() != WakeBy::Nothing;
        assert!(!sleeper.join().unwrap() || rings, "a wake-up was lost");
    });
}

fn race_for_room(sabotage: Sabotage) {
    check(move || {
        let (mut producer, mut consumer) = ring(sabotage);
        producer.write(unsent([&[1; CAPACITY][..]], 0)).unwrap();
        let sleeper = thread::spawn(move || producer.await_room().unwrap());
        consumer.read(&mut [0]).unwrap();
        let tells = consumer.take_room_request();
        assert!(!sleeper.join().unwrap() || tells, "a wake-up was lost");
    });
}

/// Without wake-ups, so that nothing but the two positions orders the copies.
fn race_for_data(sabotage: Sabotage) {
    check(move || {
        let (mut producer, mut consumer) = ring(sabotage);
        let bytes = [1, 2, 3, 4, 5, 6];
        let reader = thread::spawn(move || {
            let mut received = [0; CAPACITY];
            let count = consumer.read(&mut received).unwrap();
            assert_eq!(received[..count], bytes[..count]);
        });
        let sent = producer.write(unsent([&bytes[..3]], 0)).unwrap();
        producer.write(unsent([&bytes[..]], sent)).unwrap();
        reader.join().unwrap();
    });
}

#[test]
fn a_consumer_sees_the_data_or_is_woken() {
    race_to_wake(Sabotage::Nothing);
}

#[test]
fn a_producer_sees_the_room_or_is_woken() {
    race_for_room(Sabotage::Nothing);
}

#[test]
fn bytes_are_never_read_and_written_at_once() {
    race_for_data(Sabotage::Nothing);
}

#[test]
#[should_panic(expected = "a wake-up was lost")]
fn a_wake_up_needs_the_producers_fence() {
    race_to_wake(Sabotage::ProducerFences);
}

#[test]
#[should_panic(expected = "a wake-up was lost")]
fn a_wake_up_needs_the_consumers_fence() {
    race_to_wake(Sabotage::ConsumerFences);
}

#[test]
#[should_panic(expected = "a wake-up was lost")]
fn waiting_for_room_needs_the_producers_fence() {
    race_for_room(Sabotage::ProducerFences);
}

#[test]
#[should_panic(expected = "a wake-up was lost")]
fn waiting_for_room_needs_the_consumers_fence() {
    race_for_room(Sabotage::ConsumerFences);
}

#[test]
#[should_panic(expected = "Causality violation")]
fn reading_needs_the_write_position_to_be_ordered() {
    race_for_data(Sabotage::OrderingOfWritten);
}

#[test]
#[should_panic(expected = "Causality violation")]
fn overwriting_needs_the_read_position_to_be_ordered() {
    race_for_data(Sabotage::OrderingOfRead);
}
