//! Calls that are still in the host's middleware.
//!
//! Such a call has an id and counts as queued, but starts no process. Calls leave middleware in the
//! order sent. One that middleware itself sends is ordered only among its siblings, since its parent
//! may be waiting for it.

use std::collections::{BTreeMap, BTreeSet};

use crate::impossible::impossible;
use crate::supervisor::CallId;
use crate::supervisor::clock::Time;

type Parent = Option<u32>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct MiddlewarePosition {
    pub parent: Parent,
    pub sequence: u64,
}

struct Entry {
    call: CallId,
    /// When it times out. `None` once its own middleware is done and it only awaits its turn.
    due: Option<Time>,
}

#[derive(Default)]
pub struct InMiddleware {
    entries: BTreeMap<MiddlewarePosition, Entry>,
    deadlines: BTreeSet<(Time, CallId)>,
    /// Parents whose first call may be free to leave.
    changed: Vec<Parent>,
}

impl InMiddleware {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn next_deadline(&self) -> Time {
        self.deadlines.first().map_or(Time::NEVER, |&(at, _)| at)
    }

    pub fn first_expired(&self, now: Time) -> Option<CallId> {
        self.deadlines.first().filter(|(at, _)| *at <= now).map(|&(_, call)| call)
    }

    pub fn remove(&mut self, position: MiddlewarePosition) {
        self.mark_done(position);
        self.entries.remove(&position);
    }

    pub fn add(&mut self, position: MiddlewarePosition, call: CallId, due: Time) {
        self.entries.insert(position, Entry { call, due: Some(due) });
        self.deadlines.insert((due, call));
    }

    pub fn mark_done(&mut self, position: MiddlewarePosition) {
        let Some(entry) = self.entries.get_mut(&position) else {
            return impossible!("{position:?} is not in middleware");
        };
        if let Some(due) = entry.due.take() {
            self.deadlines.remove(&(due, entry.call));
        }
        self.changed.push(position.parent);
    }

    pub fn next_to_leave(&mut self) -> Option<CallId> {
        while let Some(&parent) = self.changed.last() {
            let first = self.entries.range(MiddlewarePosition { parent, sequence: 0 }..).next();
            if let Some((position, Entry { call, due: None })) = first
                && position.parent == parent
            {
                return Some(*call);
            }
            self.changed.pop();
        }
        None
    }
}
