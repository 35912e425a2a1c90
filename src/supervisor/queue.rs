//! Calls that wait in the host: highest priority first, ties in the order sent.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::CallId;

/// A call's place in line. It keeps it across retries, so a retry goes before later calls.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket {
    priority: Reverse<i64>,
    sequence: u64,
}

impl Ticket {
    pub fn new(priority: f64, sequence: u64) -> Self {
        // Adding zero folds -0 into 0. Flipping a negative float's other bits makes it sort as an integer.
        let bits = (priority + 0.0).to_bits() as i64;
        let ordered = if bits < 0 { bits ^ i64::MAX } else { bits };
        Self { priority: Reverse(ordered), sequence }
    }
}

#[derive(Default)]
pub struct Queue {
    /// Most calls find the queue empty and leave at once, without touching the tree.
    first: Option<(Ticket, CallId)>,
    rest: BTreeMap<Ticket, CallId>,
}

impl Queue {
    pub fn insert(&mut self, ticket: Ticket, call: CallId) {
        let mut entry = (ticket, call);
        match &mut self.first {
            None => self.first = Some(entry),
            Some(first) => {
                if entry < *first {
                    std::mem::swap(first, &mut entry);
                }
                self.rest.insert(entry.0, entry.1);
            }
        }
    }

    /// Returns false if it was not there.
    pub fn remove(&mut self, ticket: Ticket) -> bool {
        if self.first.is_some_and(|(first, _)| first == ticket) {
            self.first = self.rest.pop_first();
            return true;
        }
        self.rest.remove(&ticket).is_some()
    }

    pub fn first(&self) -> Option<(Ticket, CallId)> {
        self.first
    }

    pub fn iter(&self) -> impl Iterator<Item = (Ticket, CallId)> {
        self.first.into_iter().chain(self.rest.iter().map(|(&ticket, &call)| (ticket, call)))
    }

    pub fn len(&self) -> usize {
        usize::from(self.first.is_some()) + self.rest.len()
    }

    pub fn is_empty(&self) -> bool {
        self.first.is_none()
    }
}
