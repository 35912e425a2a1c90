//! Calls that wait in the host: highest priority first, ties in the order sent.
//!
//! There is a queue for each slot and one for any slot. Each has lanes, so that ordinary calls can
//! pass the suspects of a crash.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::impossible::impossible;
use crate::supervisor::CallId;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum QueueId {
    AnySlot,
    Slot(usize),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lane {
    Ordinary,
    Suspect,
    /// A retry without a timeout may never end, so the other suspects go first.
    EndlessSuspect,
}

/// The lesser of two goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    position: QueuePosition,
    pub call: CallId,
}

/// A call keeps its position across retries, so a retry goes before later calls.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct QueuePosition {
    priority: Reverse<i64>,
    sequence: u64,
}

impl QueuePosition {
    pub fn new(priority: f64, sequence: u64) -> Self {
        // Adding zero folds -0 into 0. Flipping a negative float's other bits makes it sort as an integer.
        let bits = (priority + 0.0).to_bits() as i64;
        let ordered = if bits < 0 { bits ^ i64::MAX } else { bits };
        Self { priority: Reverse(ordered), sequence }
    }

    fn has_priority(self) -> bool {
        self.priority != Reverse(0)
    }

    pub fn with_priority(self, priority: f64) -> Self {
        Self::new(priority, self.sequence)
    }
}

#[derive(Default)]
struct Queue {
    /// Most calls find the queue empty and leave at once, without touching the tree.
    first: Option<Entry>,
    rest: BTreeMap<QueuePosition, CallId>,
}

impl Queue {
    fn insert(&mut self, position: QueuePosition, call: CallId) {
        let mut entry = Entry { position, call };
        match &mut self.first {
            None => self.first = Some(entry),
            Some(first) => {
                if entry < *first {
                    std::mem::swap(first, &mut entry);
                }
                self.rest.insert(entry.position, entry.call);
            }
        }
    }

    /// Returns false if it was not there.
    fn remove(&mut self, position: QueuePosition) -> bool {
        if self.first.is_some_and(|first| first.position == position) {
            self.first = self.rest.pop_first().map(|(position, call)| Entry { position, call });
            return true;
        }
        self.rest.remove(&position).is_some()
    }

    fn last(&self) -> Option<Entry> {
        let last = self.rest.last_key_value().map(|(&position, &call)| Entry { position, call });
        last.or(self.first)
    }

    fn iter(&self) -> impl Iterator<Item = Entry> {
        self.first
            .into_iter()
            .chain(self.rest.iter().map(|(&position, &call)| Entry { position, call }))
    }

    fn len(&self) -> usize {
        usize::from(self.first.is_some()) + self.rest.len()
    }
}

type Lanes = [Queue; 3];

pub struct Queues {
    any_slot: Lanes,
    by_slot: Vec<Lanes>,
    len: usize,
    suspects: usize,
    with_priority: usize,
}

impl Queues {
    pub(super) fn new(slots: usize) -> Self {
        let by_slot = (0..slots).map(|_| Lanes::default()).collect();
        Self { any_slot: Lanes::default(), by_slot, len: 0, suspects: 0, with_priority: 0 }
    }

    pub(super) fn insert(&mut self, queue: QueueId, lane: Lane, at: QueuePosition, call: CallId) {
        self.lanes_mut(queue)[lane as usize].insert(at, call);
        self.len += 1;
        self.with_priority += usize::from(at.has_priority());
        self.suspects += usize::from(lane != Lane::Ordinary);
    }

    pub(super) fn remove(&mut self, queue: QueueId, lane: Lane, at: QueuePosition) {
        if !self.lanes_mut(queue)[lane as usize].remove(at) {
            return impossible!("{at:?} is not in {queue:?}");
        }
        self.len -= 1;
        self.with_priority -= usize::from(at.has_priority());
        self.suspects -= usize::from(lane != Lane::Ordinary);
    }

    /// The first call in this lane that `slot` may take.
    pub fn first_for(&self, slot: usize, lane: Lane) -> Option<Entry> {
        let [own, shared] = [&self.by_slot[slot], &self.any_slot].map(|it| it[lane as usize].first);
        own.into_iter().chain(shared).min()
    }

    /// The suspect that `slot` would take last.
    pub fn last_suspect_for(&self, slot: usize) -> Option<CallId> {
        let lanes = [Lane::Suspect, Lane::EndlessSuspect].map(|lane| lane as usize);
        let queues = [&self.by_slot[slot], &self.any_slot].map(|it| lanes.map(|lane| &it[lane]));
        let last = queues.into_iter().flatten().filter_map(Queue::last).max()?;
        Some(last.call)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn len_for(&self, queue: QueueId) -> usize {
        self.lanes(queue).iter().map(Queue::len).sum()
    }

    pub fn has_priorities(&self) -> bool {
        self.with_priority > 0
    }

    pub fn has_suspects(&self) -> bool {
        self.suspects > 0
    }

    pub fn has_suspects_for(&self, queue: QueueId) -> bool {
        self.len_for(queue) > self.lanes(queue)[Lane::Ordinary as usize].len()
    }

    /// Every queued call, in the order they would start.
    pub fn in_order(&self) -> Vec<CallId> {
        let queues = self.by_slot.iter().chain([&self.any_slot]).flatten();
        let mut all: Vec<_> = queues.flat_map(Queue::iter).collect();
        all.sort_unstable();
        all.into_iter().map(|entry| entry.call).collect()
    }

    fn lanes(&self, queue: QueueId) -> &Lanes {
        match queue {
            QueueId::AnySlot => &self.any_slot,
            QueueId::Slot(index) => &self.by_slot[index],
        }
    }

    fn lanes_mut(&mut self, queue: QueueId) -> &mut Lanes {
        match queue {
            QueueId::AnySlot => &mut self.any_slot,
            QueueId::Slot(index) => &mut self.by_slot[index],
        }
    }
}
